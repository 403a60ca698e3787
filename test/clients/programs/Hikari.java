import com.zaxxer.hikari.HikariDataSource;
import java.sql.*;
import java.util.*;
import java.util.concurrent.*;

/** Takes the JDBC URL. */
public class Hikari {
  static String one(Connection connection, String sql) throws SQLException {
    try (PreparedStatement statement = connection.prepareStatement(sql); ResultSet rows = statement.executeQuery()) {
      rows.next();
      return rows.getString(1);
    }
  }

  static long insert(Connection connection, String name) throws SQLException {
    String sql = "INSERT INTO item (name) VALUES (?)";
    try (PreparedStatement statement = connection.prepareStatement(sql, Statement.RETURN_GENERATED_KEYS)) {
      statement.setString(1, name);
      statement.executeUpdate();
      ResultSet keys = statement.getGeneratedKeys();
      keys.next();
      return keys.getLong(1);
    }
  }

  static void basics(Connection connection) throws SQLException {
    Statement statement = connection.createStatement();
    statement.execute("CREATE TABLE item (id INT AUTO_INCREMENT PRIMARY KEY, name VARCHAR(40)) CHARSET utf8mb4");
    DatabaseMetaData meta = connection.getMetaData();
    System.out.println("product " + meta.getDatabaseProductName() + " " + meta.getDatabaseProductVersion());
    ResultSet columns = meta.getColumns("app", null, "item", "%");
    while (columns.next()) System.out.println("column " + columns.getString("COLUMN_NAME"));
    System.out.println("key " + insert(connection, "it's \uD83D\uDE00"));
    System.out.println("text " + one(connection, "SELECT name FROM item").equals("it's \uD83D\uDE00"));

    try (PreparedStatement batch = connection.prepareStatement("INSERT INTO item (name) VALUES (?)")) {
      for (int i = 0; i < 300; i++) {
        batch.setString(1, i % 7 == 0 ? null : "n" + i);
        batch.addBatch();
      }
      System.out.println("batch " + batch.executeBatch().length);
    }
    statement.setFetchSize(10);
    int streamed = 0;
    for (ResultSet rows = statement.executeQuery("SELECT * FROM item"); rows.next(); ) streamed++;
    System.out.println("streamed " + streamed);

    statement.setFetchSize(0);
    statement.setQueryTimeout(1);
    try {
      statement.executeQuery("SELECT SLEEP(20) FROM item");
    } catch (SQLException error) {
      System.out.println("timeout " + error.getErrorCode());
    }
  }

  static void transaction(Connection connection) throws SQLException {
    connection.setTransactionIsolation(Connection.TRANSACTION_READ_COMMITTED);
    connection.setAutoCommit(false);
    insert(connection, "kept");
    Savepoint savepoint = connection.setSavepoint();
    insert(connection, "undone");
    connection.rollback(savepoint);
    connection.commit();
    boolean mariadb = connection.getMetaData().getDatabaseProductName().equals("MariaDB");
    System.out.println("isolation " + one(connection, mariadb ? "SELECT @@tx_isolation" : "SELECT @@transaction_isolation"));
    System.out.println("saved " + one(connection, "SELECT GROUP_CONCAT(name) FROM item WHERE name IN ('kept', 'undone')"));
    connection.commit();
  }

  /** Each thread writes on one pooled connection and reads on another. */
  static int staleReads(HikariDataSource pool) throws Exception {
    Callable<Integer> pair = () -> {
      try (Connection writer = pool.getConnection(); Connection reader = pool.getConnection()) {
        return one(reader, "SELECT COUNT(*) FROM item WHERE id = " + insert(writer, "pair")).equals("1") ? 0 : 1;
      }
    };
    ExecutorService threads = Executors.newFixedThreadPool(4);
    int stale = 0;
    try {
      for (Future<Integer> result : threads.invokeAll(Collections.nCopies(200, pair))) stale += result.get();
    } finally {
      threads.shutdown();
    }
    return stale;
  }

  public static void main(String[] args) throws Exception {
    try (HikariDataSource pool = new HikariDataSource()) {
      pool.setJdbcUrl(args[0]);
      pool.setMaximumPoolSize(8);
      try (Connection connection = pool.getConnection()) {
        basics(connection);
        transaction(connection);
      }
      System.out.println("stale " + staleReads(pool));

      // What Spring does for @Transactional(readOnly = true).
      for (int i = 0; i < 30; i++) {
        try (Connection connection = pool.getConnection()) {
          connection.setReadOnly(true);
          connection.setAutoCommit(false);
          String server = one(connection, "SELECT @@server_id FROM item LIMIT 1");
          if (!server.equals(one(connection, "SELECT @@server_id FROM item LIMIT 1"))) System.out.println("the transaction moved");
          connection.commit();
          System.out.println("server " + server);
        }
      }
    }
  }
}
