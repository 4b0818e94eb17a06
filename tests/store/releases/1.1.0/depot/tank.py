def build(stage, holding_cost, last):
    level = stage.state("level", lower=0, upper=30)
    buy = stage.control("buy", upper=18)
    stage.constraint(level.outgoing == level.incoming + buy - stage.noise("demand"), "balance")
    if last:
        stage.constraint(level.outgoing >= 12, "reserve")
    stage.objective(stage.noise("price") * buy + holding_cost * level.outgoing)
