from django.db import models


class Order(models.Model):
    customer = models.ForeignKey("auth.User", models.CASCADE)
    total = models.IntegerField(db_index=True)
    details = models.JSONField(default=dict)
