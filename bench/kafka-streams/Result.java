import com.fasterxml.jackson.annotation.JsonProperty;
import java.util.List;

/** What is published for a run. A calibration has no total and no amounts. */
record Result(
    String id,
    String time,
    String lab,
    String instrument,
    String method,
    String kind,
    String sample,
    String material,
    String study,
    String status,
    @JsonProperty("raw_total") Double rawTotal,
    List<Amount> results) {

  record Amount(String component, double value, String reported, String unit) {}

  static Result of(Run run, Double rawTotal, List<Amount> amounts) {
    return new Result(
        run.id(),
        run.time(),
        run.lab(),
        run.instrument(),
        run.method(),
        run.kind(),
        run.sample(),
        run.material(),
        run.study(),
        "ok",
        rawTotal,
        amounts);
  }
}
