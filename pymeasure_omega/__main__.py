from pymeasure_omega.cli import main

main()
