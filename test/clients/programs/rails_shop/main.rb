# Takes the database URL.
require "active_record"
require "stringio"

Base = ActiveRecord::Base
Base.establish_connection(ARGV[0])
ActiveRecord::Migration.verbose = false

class Customer < Base
  has_many :orders
end

class Order < Base
  belongs_to :customer
end

def show(what, *values) = puts([what, *values.map(&:inspect)].join(" "))

def refusal
  yield
  :none
rescue ActiveRecord::ActiveRecordError => error
  error.class
end

# A thread has its own connection of the pool.
def thread(&work) = Thread.new { Base.connection_pool.with_connection(&work) }
def elsewhere(&) = thread(&).value

def schema = ActiveRecord::SchemaDumper.dump(Base.connection_pool, StringIO.new).string

def migrations
  context = ActiveRecord::MigrationContext.new(File.join(__dir__, "migrate"))
  context.migrate
  dumped = schema
  puts dumped
  context.rollback
  show "rolled back to", context.current_version, Base.lease_connection.columns(:orders).map(&:name)

  lock = ActiveRecord::Migrator.allocate.send(:generate_migrator_advisory_lock_id)
  show "advisory lock", Base.lease_connection.get_advisory_lock(lock), elsewhere { refusal { context.migrate } }
  show "released", Base.lease_connection.release_advisory_lock(lock), elsewhere { refusal { context.migrate } }
  show "migrated again", context.current_version, schema == dumped

  %i[orders customers].each { Base.lease_connection.drop_table(_1) }
  eval dumped
  show "schema loaded", Base.lease_connection.tables.sort
end

def records
  name = "O'Brien \\ \u{1F600}"
  at = Time.utc(2024, 2, 29, 1, 2, 3, 4)
  receipt = (0..255).to_a.pack("C*")
  customer = Customer.create!(name:)
  order = Order.find(customer.orders.create!(total: "12.50", paid: true, paid_at: at, receipt:).id)
  show "round trip", order.customer.name == name, order.total.to_s("F"), order.paid_at == at, order.receipt == receipt

  Order.insert_all((1..100).map { { customer_id: customer.id, total: _1 } })
  Order.upsert_all([{ id: order.id, customer_id: customer.id, total: 50 }])
  show "matched", Order.where(total: ..10).update_all(paid: false)
  show "totals", Order.sum(:total).to_i, Order.group(:paid).order(:paid).count.values
  show "in batches", Order.find_each(batch_size: 30).count
  show "eager", Customer.eager_load(:orders).find_by!(name:).orders.size
  show "found, not created", Customer.create_or_find_by!(name:).id == customer.id
  show "refused", refusal { Customer.create!(name:) }, refusal { Order.create!(customer_id: 0) }
  customer.destroy!
  show "cascade", Order.count
end

def transactions
  Customer.transaction do
    Customer.create!(name: "kept")
    Customer.transaction(requires_new: true) do
      Customer.create!(name: "undone")
      raise ActiveRecord::Rollback
    end
    Customer.transaction(requires_new: true) { Customer.create!(name: "nested") }
    show "before commit", elsewhere { Customer.count }
  end
  show "after commit", elsewhere { Customer.order(:name).pluck(:name) }

  %i[read_committed repeatable_read].each do |isolation|
    Customer.transaction(isolation:) do
      before = Customer.count
      elsewhere { Customer.create!(name: isolation) }
      show "sees new rows", isolation, Customer.count > before
    end
  end
end

def locking
  mine, theirs = Array.new(2) { Customer.find_by!(name: "kept") }
  theirs.update!(visits: 1)
  show "optimistic", refusal { mine.update!(visits: 2) }

  mine.reload.with_lock do
    elsewhere do |connection|
      connection.execute("SET innodb_lock_wait_timeout = 1")
      show "pessimistic", refusal { Customer.lock.find(mine.id) }
      connection.execute("SET innodb_lock_wait_timeout = DEFAULT")
    end
  end

  visit = -> { Customer.find(mine.id).then { |row| row.with_lock { row.update!(visits: row.visits + 1) } } }
  Array.new(8) { thread { 5.times { visit.call } } }.each(&:join)
  show "visits", mine.reload.visits
end

def pool
  written = Array.new(8) { |n| thread { Array.new(10) { Customer.create!(name: "#{n}-#{_1}").id } } }.map(&:value)
  show "found by another connection", written.map { |ids| thread { ids.count { Customer.find(_1) } } }.sum(&:value)
end

def reconnects
  connection = Base.lease_connection
  session = -> { connection.select_rows("SELECT @mark, @@wait_timeout, @@sql_mode LIKE '%NO_AUTO_VALUE_ON_ZERO%'")[0] }
  connection.execute("SET @mark = 7")
  show "session", session.call
  id = connection.select_value("SELECT CONNECTION_ID()")
  elsewhere { _1.execute("KILL #{id}") }
  show "active after KILL", connection.active?
  connection.verify!
  show "reconnected", Customer.where(name: "kept").count, session.call
  Base.connection_pool.disconnect!
  show "after disconnect", Customer.find_by!(name: "kept").visits
end

migrations
records
transactions
locking
pool
show "prepares", Base.lease_connection.prepared_statements
# The connection that ran the migrations and held the locks.
50.times { show "server", Customer.where(name: "kept").pick(Arel.sql("@@server_id")) }
reconnects
