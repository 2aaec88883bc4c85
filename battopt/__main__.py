from battopt.cli import main

main()
