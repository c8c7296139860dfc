from cloudstac.cli import main

main()
