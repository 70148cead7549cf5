// Numbers and times for people.

const UNIX_TIMES_FROM = 1e9;

export const number = (value, digits = 4) =>
  value == null ? "–" : Number(value.toPrecision(digits)).toLocaleString("en", { maximumFractionDigits: 6 });

export function duration(seconds) {
  if (seconds < 120) return `${number(Math.round(seconds * 100) / 100, 3)} s`;
  return seconds < 7200 ? `${number(seconds / 60, 3)} min` : `${number(seconds / 3600, 3)} h`;
}

// A real plant has the time of day, and the date unless that is the same `now`. A simulation counts from 0.
export function clock(seconds, now = seconds) {
  if (seconds > UNIX_TIMES_FROM) {
    const date = new Date(seconds * 1000), today = date.toDateString() === new Date(now * 1000).toDateString();
    return (today ? "" : `${date.toLocaleDateString("en-GB", { day: "numeric", month: "short" })} `) + date.toLocaleTimeString("en-GB");
  }
  const whole = Math.max(0, Math.floor(seconds)), two = value => String(value).padStart(2, "0");
  const rest = `${two(Math.floor(whole / 60) % 60)}:${two(whole % 60)}`;
  return whole < 3600 ? rest : `${Math.floor(whole / 3600)}:${rest}`;
}
