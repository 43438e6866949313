from fdir.cli import main

main()
