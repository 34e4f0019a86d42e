from fastrare.cli import main

main()
