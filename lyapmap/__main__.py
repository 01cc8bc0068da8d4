from lyapmap.cli.main import main

main()
