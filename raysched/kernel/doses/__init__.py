"""How doses and levers enter the equations."""
