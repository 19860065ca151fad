from imsdaq.cli.main import main

main()
