"""A level's training that stays on the GPU: g's graph gives the gradients there, and each step
replays one CUDA graph."""

from collections.abc import Callable

import numpy as np
import torch

from fastrare.backends import cpu
from fastrare.backends.cuda.device import Gpu, PointKernel
from fastrare.flows.gpu.trainer import GpuCouplingTrainer
from fastrare.flows.levels import FARTHEST, Training
from fastrare.graph.gradients import gradient
from fastrare.runtime.margin import LARGEST
from fastrare.runtime.run import Run

EAGER_STEPS = 2  # before the capture, in which Triton compiles and torch allocates


def train_on_device(
    trainer: GpuCouplingTrainer, training: Training, run: Run, gpu: Gpu
) -> list[float]:
    """As `train_on_host`, for a traced g. The evaluator learns of all its calls at the end."""
    evaluator, traced, place = run.evaluator, run.evaluator.state.traced, trainer.device
    assert traced
    dim, steps, batch = evaluator.dim, len(training.rates), training.batch
    evaluator.charge(steps * batch)
    margin = training.rule.expression(traced.outputs)
    program = cpu.Kernel(traced.graph, [margin, *gradient(traced.graph, margin, dim)]).program
    kernel = PointKernel(gpu, program, dim)
    drawn = np.array([cpu.draw_normals(run.random, batch, dim) for _ in range(steps)])
    points, rates = torch.tensor(drawn, device=place), torch.tensor(training.rates, device=place)
    losses, found = points.new_empty(steps), points.new_empty(1 + dim, batch)
    done = torch.zeros(1, dtype=torch.long, device=place)

    def step() -> None:
        u, log_det = trainer.transformed(points.index_select(0, done)[0].float())
        u = u.nan_to_num().clip(-FARTHEST, FARTHEST)
        points.index_copy_(0, done, u[None])
        columns = u.T.contiguous()
        stream = torch.cuda.current_stream().cuda_stream if u.is_cuda else 0
        kernel.queue(columns.data_ptr(), found.data_ptr(), batch, stream)
        margins, gradients = found[0].nan_to_num(-LARGEST), found[1:].T.nan_to_num(0, 0, 0)
        loss, pull = training.loss_and_pull(u, log_det, margins, gradients)
        losses.index_copy_(0, done, loss[None])
        trainer.update(pull, rates.index_select(0, done)[0])
        done.add_(1)

    if points.is_cuda:
        with torch.cuda.device(place):
            _replay(step, steps)
    else:  # Triton's interpreter
        for _ in range(steps):
            step()
    u = points.cpu().numpy().reshape(-1, dim)
    evaluator.gradient_calls += len(u)
    evaluator.accept(u, evaluator.state.outputs(u))
    return losses.tolist()


def _replay(step: Callable[[], None], steps: int) -> None:
    stream, graph = torch.cuda.Stream(), torch.cuda.CUDAGraph()
    stream.wait_stream(torch.cuda.current_stream())
    with torch.cuda.stream(stream):
        for _ in range(min(steps, EAGER_STEPS)):
            step()
    torch.cuda.current_stream().wait_stream(stream)
    if steps > EAGER_STEPS:
        with torch.cuda.graph(graph, stream=stream):
            step()
        for _ in range(steps - EAGER_STEPS):
            graph.replay()
    torch.cuda.synchronize()
