import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Map;
import java.util.function.Consumer;
import org.apache.hadoop.conf.Configuration;
import org.apache.parquet.hadoop.ParquetWriter;
import org.apache.parquet.hadoop.api.WriteSupport;
import org.apache.parquet.hadoop.metadata.CompressionCodecName;
import org.apache.parquet.io.LocalOutputFile;
import org.apache.parquet.io.api.Binary;
import org.apache.parquet.io.api.RecordConsumer;
import org.apache.parquet.schema.MessageType;
import org.apache.parquet.schema.MessageTypeParser;

/**
 * Writes flat rows as zstd Parquet. A row is a function that gives its cells in the columns' order,
 * which spares the copy into an Avro record.
 */
final class Table extends WriteSupport<Consumer<Table>> {
  private final MessageType schema;
  private RecordConsumer cells;
  private int column;

  private Table(MessageType schema) {
    this.schema = schema;
  }

  /** Starts a file. The columns in {@code distinct} hardly repeat, and so get no dictionary. */
  static ParquetWriter<Consumer<Table>> create(Path file, String columns, String... distinct)
      throws IOException {
    Files.createDirectories(file.getParent());
    MessageType schema = MessageTypeParser.parseMessageType("message row {" + columns + "}");
    Builder builder =
        new Builder(file, new Table(schema))
            .withConf(new Configuration(false))
            .withCompressionCodec(CompressionCodecName.ZSTD)
            // This is pyarrow's level too.
            .config("parquet.compression.codec.zstd.level", "1")
            .withSizeStatisticsEnabled(false);
    for (String name : distinct) {
      builder.withDictionaryEncoding(name, false);
    }
    return builder.build();
  }

  @Override
  @SuppressWarnings("deprecation") // Deprecated, but abstract.
  public WriteContext init(Configuration configuration) {
    return new WriteContext(schema, Map.of());
  }

  @Override
  public void prepareForWrite(RecordConsumer cells) {
    this.cells = cells;
  }

  @Override
  public void write(Consumer<Table> row) {
    column = 0;
    cells.startMessage();
    row.accept(this);
    cells.endMessage();
  }

  Table text(Binary text) {
    if (text == null) {
      return empty();
    }
    startCell();
    cells.addBinary(text);
    return endCell();
  }

  Table number(double number) {
    startCell();
    cells.addDouble(number);
    return endCell();
  }

  Table numberOrEmpty(Double number) {
    return number == null ? empty() : number(number);
  }

  Table time(long micros) {
    startCell();
    cells.addLong(micros);
    return endCell();
  }

  private Table empty() {
    column++;
    return this;
  }

  private void startCell() {
    cells.startField(schema.getFieldName(column), column);
  }

  private Table endCell() {
    cells.endField(schema.getFieldName(column), column);
    column++;
    return this;
  }

  private static final class Builder extends ParquetWriter.Builder<Consumer<Table>, Builder> {
    private final Table table;

    Builder(Path file, Table table) {
      super(new LocalOutputFile(file));
      this.table = table;
    }

    @Override
    protected Builder self() {
      return this;
    }

    @Override
    @SuppressWarnings("deprecation") // Deprecated, but abstract.
    protected Table getWriteSupport(Configuration configuration) {
      return table;
    }
  }
}
