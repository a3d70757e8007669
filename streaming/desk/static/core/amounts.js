// Volumes, ratios and the numbers on an axis, in few characters: 1.25M.

export const amount = (value, digits = 3) =>
  value
    .toLocaleString("en-US", {
      notation: Math.abs(value) >= 1e5 ? "compact" : "standard",
      maximumSignificantDigits: digits,
    })
    .replace(/^-/, "−");
