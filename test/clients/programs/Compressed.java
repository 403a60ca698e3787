import java.io.ByteArrayInputStream;
import java.math.BigInteger;
import java.security.MessageDigest;
import java.sql.*;

/** Connector/J with compression. */
public class Compressed {
  static String first(ResultSet rows, int column) throws SQLException {
    rows.next();
    return rows.getString(column);
  }

  public static void main(String[] args) throws Exception {
    String options = "useCompression=true&useServerPrepStmts=true&useBulkStmts=false&allowLocalInfile=true";
    String url = "jdbc:mariadb://127.0.0.1:" + args[0] + "/app?" + options;
    try (Connection connection = DriverManager.getConnection(url, "app", "app")) {
      Statement plain = connection.createStatement();
      System.out.println("compression " + first(plain.executeQuery("SHOW STATUS LIKE 'Compression'"), 2));
      String large = first(plain.executeQuery("SELECT '" + "abcdefgh".repeat(17 << 17) + "' AS v"), 1);
      System.out.printf("large %032x%n", new BigInteger(1, MessageDigest.getInstance("MD5").digest(large.getBytes())));
      int count = 0;
      for (ResultSet rows = plain.executeQuery("SELECT * FROM many"); rows.next(); ) count++;
      System.out.println("rows " + count);
      String one = first(plain.executeQuery("CALL two()"), 1);
      plain.getMoreResults();
      System.out.println("results " + one + " " + first(plain.getResultSet(), 1).length());
      System.out.println("loaded " + plain.executeUpdate("LOAD DATA LOCAL INFILE '" + args[1] + "' INTO TABLE loaded"));
      try {
        plain.executeQuery("SELECT nothing");
      } catch (SQLException error) {
        System.out.println("error " + error.getErrorCode());
      }

      PreparedStatement length = connection.prepareStatement("SELECT LENGTH(?)");
      length.setBinaryStream(1, new ByteArrayInputStream(new byte[3100010]));
      System.out.println("long data " + first(length.executeQuery(), 1));
      // The driver sends a batch without waiting for the replies.
      for (int i = 0; i < 200; i++) plain.addBatch("INSERT INTO loaded VALUES ('" + "x".repeat(i * 10) + "')");
      System.out.println("batch " + plain.executeBatch().length);
    }
  }
}
