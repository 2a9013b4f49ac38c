from dtsim.cli import main

main(prog_name="dtsim")
