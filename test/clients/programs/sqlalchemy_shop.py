"""A shop on SQLAlchemy's ORM, with its default engine and sessions. Usage: sqlalchemy_shop.py PORT install|serve"""
import sys

from sqlalchemy import Column, ForeignKey, Integer, String, create_engine, func, select
from sqlalchemy.exc import IntegrityError
from sqlalchemy.orm import declarative_base, relationship, sessionmaker

PORT, COMMAND = sys.argv[1:]
CUSTOMERS = 10

engine = create_engine(f"mysql+pymysql://app:app@127.0.0.1:{PORT}/app")
Session = sessionmaker(engine)
Base = declarative_base()


class Customer(Base):
    __tablename__ = "customers"
    id = Column(Integer, primary_key=True)
    name = Column(String(40), unique=True)
    orders = relationship("Order", back_populates="customer", order_by="Order.id")


class Order(Base):
    __tablename__ = "orders"
    id = Column(Integer, primary_key=True)
    customer_id = Column(ForeignKey("customers.id"))
    total = Column(Integer)
    customer = relationship(Customer, back_populates="orders")


def install():
    Base.metadata.create_all(engine)
    with Session.begin() as session:
        session.add_all(Customer(name=f"c{n}", orders=[Order(total=n)]) for n in range(CUSTOMERS))


def revenue(session):
    return session.scalar(select(func.sum(Order.total)))


def browse(session, customer):
    best = select(Customer.name).join(Order).group_by(Customer.id).order_by(func.sum(Order.total).desc(), Customer.id)
    return [order.total for order in customer.orders], session.scalar(best.limit(1)), revenue(session)


def buy(session, customer):
    before = revenue(session)
    order = Order(customer=customer, total=100)
    session.add(order)
    added = revenue(session) - before
    session.commit()
    return order.id, added


def regret(session, customer):
    session.refresh(customer, with_for_update=True)
    session.add(Order(customer=customer, total=5))
    try:
        with session.begin_nested():
            session.add(Customer(name=customer.name))
    except IntegrityError as error:
        refused = error.orig.args[0]
    pending = revenue(session)
    session.rollback()
    return refused, pending - revenue(session)


def serve():
    for n in range(60):
        view = {4: buy, 14: regret}.get(n % 30, browse)
        with Session() as session:
            print(view.__name__, *view(session, session.get(Customer, 1 + n % 7)))
    with Session() as session:
        print("revenue", revenue(session))


{"install": install, "serve": serve}[COMMAND]()
