import sys

from configure import configure

configure(sys.argv[1])

from django.contrib.auth.models import User
from django.core.management import call_command
from django.db import IntegrityError, connection, transaction
from django.db.models import Count, F, Sum
from shop.models import Order

call_command("migrate")
call_command("migrate", "shop", "0001")
call_command("migrate", "shop")
call_command("makemigrations", "--check", "--dry-run")
print("tables", sorted(connection.introspection.table_names()))

ada = User.objects.create(username="ada")
Order.objects.bulk_create(Order(customer=ada, total=n, details={"n": n}) for n in range(100))
print("totals", Order.objects.aggregate(Sum("total")))
print("by customer", list(User.objects.annotate(n=Count("order")).values_list("username", "n")))
print("json", Order.objects.select_related("customer").get(details__n=7).customer.username)
print("matched", Order.objects.filter(total__lt=10).update(total=F("total")))

with transaction.atomic():
    order = Order.objects.select_for_update().get(total=99)
    order.total = 1000
    order.save()
    try:
        with transaction.atomic():
            Order.objects.all().delete()
            User.objects.create(username="ada")
    except IntegrityError as error:
        print("duplicate", error.args[0])
print("after the savepoint", Order.objects.count(), Order.objects.latest("total").total)
print("cascade", ada.delete()[0], Order.objects.count())

with connection.cursor() as cursor:
    for _ in range(50):
        cursor.execute("SELECT @@server_id")
        print("server", cursor.fetchone()[0])
