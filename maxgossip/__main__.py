from maxgossip.cli.main import main

main()
