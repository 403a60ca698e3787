class AddDetails < ActiveRecord::Migration[7.2]
  def change
    rename_column :orders, :amount, :total
    change_table :orders, bulk: true do |t|
      t.boolean :paid, null: false, default: false
      t.datetime :paid_at
      t.binary :receipt
      t.json :details
      t.index %i[paid total]
    end
    add_check_constraint :orders, "total >= 0", name: "no_refunds"
  end
end
