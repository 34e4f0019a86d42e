"""The search for FORM's design points, and the probability of their tangent planes."""
