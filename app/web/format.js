// Numbers and periods in words.

const withDigits = (digits, more) => {
  const format = new Intl.NumberFormat("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay: "negative", ...more });
  return (value) => (value == null ? null : format.format(value));
};
export const fixed = (digits) => withDigits(digits);
export const signed = (digits) => withDigits(digits, { signDisplay: "exceptZero" });
export const whole = fixed(0);
export const figure = (value) => (value == null ? null : Math.abs(value) >= 1e3 ? fixed(1)(value) : value.toPrecision(4));
export const percent = (value, digits = 1) => (value == null ? null : `${fixed(digits)(value)}%`);
export const moment = (iso) => `${iso.slice(0, 16).replace("T", " ")} UTC`;
export const spaced = (name) => name.replaceAll("_", " ");
export const counted = (amount, noun) => `${whole(amount)} ${noun}${+amount === 1 ? "" : "s"}`;

// Amounts of a small book, or weights that stand for amounts, need their decimals.
export const moneyFor = (size) => fixed(size >= 1e4 ? 0 : size >= 10 ? 2 : 4);

const UNIT = { decimal: 1, percent: 100, basis_points: 10000 };
export const inPercent = (value, units) => (100 * value) / UNIT[units];
export const inMoney = (value, units) => value / UNIT[units];

// What one row of a panel is called.
export function periodOf({ periods_per_year: perYear }) {
  return perYear >= 200 && perYear <= 366 ? "day" : Math.round(perYear) === 52 ? "week" : Math.round(perYear) === 12 ? "month" : "row";
}

export const nextPeriods = (horizon, period) => `the next ${+horizon === 1 ? period : counted(horizon, period)}`;

export function scheduleOf({ refit, next_refit_at: next }, panel) {
  if (!refit) return "Only on request";
  return refit.cron ? (next ? moment(next) : "The schedule has ended") : `After every ${counted(refit.every_rows, `new ${periodOf(panel)}`)}`;
}
