class CreateShop < ActiveRecord::Migration[7.2]
  def change
    create_table :customers, charset: "utf8mb4" do |t|
      t.string :name, null: false, limit: 40, index: { unique: true }
      t.integer :visits, null: false, default: 0
      t.integer :lock_version, null: false, default: 0
      t.timestamps
    end
    create_table :orders, comment: "What was bought" do |t|
      t.references :customer, null: false, foreign_key: { on_delete: :cascade }
      t.decimal :amount, precision: 8, scale: 2
    end
  end
end
