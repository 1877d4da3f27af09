import java.math.BigDecimal;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;

/**
 * An instrument's state: external standard and normalisation (GB/T 13610, 7.2), with no checks.
 *
 * @param firstAreas the areas of a standard's first injection, while the second is awaited
 * @param factors the amount of each component for a unit of area
 */
record Calibration(Map<String, Double> firstAreas, Map<String, Double> factors) {
  static final Calibration NONE = new Calibration(Map.of(), Map.of());

  /** The state after one more injection of the standard. */
  Calibration with(Run run) {
    Map<String, Double> areas = new HashMap<>();
    for (Run.Peak peak : run.peaks()) {
      areas.put(peak.component(), peak.area());
    }
    if (firstAreas.isEmpty()) {
      return new Calibration(areas, factors);
    }
    Map<String, Double> renewed = new HashMap<>();
    for (Map.Entry<String, Double> certified : run.standard().entrySet()) {
      String component = certified.getKey();
      double meanArea = (firstAreas.get(component) + areas.get(component)) / 2;
      renewed.put(component, certified.getValue() / meanArea);
    }
    return new Calibration(Map.of(), renewed);
  }

  Result quantify(Run run) {
    double total = 0;
    for (Run.Peak peak : run.peaks()) {
      total += amount(peak);
    }
    List<Result.Amount> amounts = new ArrayList<>(run.peaks().size());
    for (Run.Peak peak : run.peaks()) {
      double value = 100 * amount(peak) / total;
      // String.format would cost more than all the rest of the quantification.
      String reported = BigDecimal.valueOf(Math.round(100 * value), 2).toString();
      amounts.add(new Result.Amount(peak.component(), value, reported, "mol%"));
    }
    return Result.of(run, total, amounts);
  }

  private double amount(Run.Peak peak) {
    return factors.get(peak.component()) * peak.area();
  }
}
