"""How well a lake's results agree with ActiLife's exports or with counted steps."""
