from django.contrib.auth.models import User
from django.db import IntegrityError, transaction
from django.db.models import Sum
from django.http import Http404, JsonResponse
from django.shortcuts import get_object_or_404
from django.urls import path

from .models import Order


def revenue():
    return Order.objects.aggregate(sum=Sum("total"))["sum"]


def browse(request, name):
    customer = get_object_or_404(User, username=name)
    with transaction.atomic():
        totals = [order.total for order in customer.order_set.order_by("id")]
        with transaction.atomic():
            best = User.objects.annotate(spent=Sum("order__total")).order_by("-spent", "id").first()
    return JsonResponse({"totals": totals, "best": best.username, "revenue": revenue()})


def buy(request, name):
    """Its first write is inside a savepoint that it has read under, and is rolled back to there."""
    customer = get_object_or_404(User, username=name)
    try:
        with transaction.atomic():
            before = revenue()
            Order.objects.create(customer=customer, total=7)
            User.objects.create(username=name)
    except IntegrityError as error:
        refused = error.args[0]
    order = Order.objects.create(customer=customer, total=100)
    return JsonResponse({"order": order.id, "refused": refused, "added": revenue() - before})


def regret(request, name):
    """The exception rolls the whole request back."""
    customer = User.objects.select_for_update().get(username=name)
    customer.order_set.all().delete()
    raise Http404


urlpatterns = [path(f"{view.__name__}/<name>", view) for view in (browse, buy, regret)]


def handler404(request, exception):
    return JsonResponse({"revenue": revenue()}, status=404)
