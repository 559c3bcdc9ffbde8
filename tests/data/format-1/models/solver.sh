sed 's/.*: /y = /; s/}//' inputs.json
