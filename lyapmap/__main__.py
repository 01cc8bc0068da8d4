from lyapmap.cli.main import program

program()
