/** LDAP's ways of writing a time, to and from milliseconds since 1970. */
import type { AttributeType } from './attribute-types.js';
import { SYNTAX } from './value-kinds.js';

const GENERALIZED = /^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)?(\d\d)?(?:[.,](\d+))?(?:Z|([+-])(\d\d)(\d\d)?)$/;
const UTC = /^\d{10}(?:\d\d)?(?:Z|[+-]\d{4})?$/;
const ISO = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(Z|[+-]\d\d:?\d\d))?$/i;

export const SECOND_MS = 1000;
const MINUTE_MS = 60 * SECOND_MS;
const HOUR_MS = 60 * MINUTE_MS;
export const DAY_MS = 24 * HOUR_MS;

/** A FILETIME counts tenths of a microsecond from 1601 (MS-DTYP 2.3.3). */
const TICKS_PER_MS = 10_000n;
const FILE_TIME_EPOCH = Date.UTC(1601, 0, 1);

/**
 * Generalized Time or UTC Time (RFC 4517, sections 3.3.13 and 3.3.34), with any fraction of a millisecond.
 * Ten or twelve digits can be either; with no syntax to say which, the likelier year decides.
 */
export function parseTime(text: string, syntax?: string): number | undefined {
  if (syntax === SYNTAX.utcTime) return parseUtc(text) ?? parseGeneralized(text);
  const generalized = parseGeneralized(text);
  if (syntax !== undefined) return generalized;
  if (/^(19|20|0000|1601|9999)/.test(text)) return generalized ?? parseUtc(text);
  return parseUtc(text) ?? generalized;
}

function parseGeneralized(text: string): number | undefined {
  const [, year, month, day, hour, minute, second, fraction, sign, zoneHour, zoneMinute] =
    GENERALIZED.exec(text) ?? [];
  if (year === undefined) return undefined;
  // Date.UTC would read the years 0 to 99 as 1900 to 1999.
  const date = new Date(0);
  date.setUTCFullYear(Number(year), Number(month) - 1, Number(day));
  if (date.getUTCMonth() !== Number(month) - 1) return undefined;

  const clock = duration(hour, minute, second);
  const zone = duration(zoneHour, zoneMinute);
  if (clock === undefined || zone === undefined) return undefined;
  const unit = second ? SECOND_MS : minute ? MINUTE_MS : HOUR_MS;
  // Computed in integers, as a fraction such as 0.29 has no exact binary form.
  const microseconds = Math.floor((Number((fraction ?? '').slice(0, 9).padEnd(9, '0')) * unit) / 1e6);
  const whole = date.getTime() + clock + (sign === '-' ? zone : -zone) + Math.floor(microseconds / 1000);
  const precise = whole + (microseconds % 1000) / 1000;
  // In a far year the sum may round up to the next millisecond.
  return precise < whole + 1 ? precise : whole;
}

/** A leap second is read as the first of the next minute, since a `Date` has none. */
function duration(hours = '0', minutes = '0', seconds = '0'): number | undefined {
  if (Number(hours) > 23 || Number(minutes) > 59 || Number(seconds) > 60) return undefined;
  return Number(hours) * HOUR_MS + Number(minutes) * MINUTE_MS + Number(seconds) * SECOND_MS;
}

/** The century is that of RFC 5280, section 4.1.2.5.1. */
function parseUtc(text: string): number | undefined {
  if (!UTC.test(text)) return undefined;
  return parseGeneralized((text < '50' ? '20' : '19') + text + (/^\d+$/.test(text) ? 'Z' : ''));
}

/** A date, or a date and time with its zone. `Date.parse` would also take 30 February, and local times. */
export function parseIsoTime(text: string): number | undefined {
  const [, date, clock = '00', zone = 'Z'] = ISO.exec(text) ?? [];
  if (date === undefined) return undefined;
  return parseGeneralized(date.replaceAll('-', '') + (clock + zone.toUpperCase()).replaceAll(':', ''));
}

/** Undefined if the syntax cannot hold the year. */
export function printTime(time: number, { syntax, needsFraction }: AttributeType): string | undefined {
  const date = new Date(Math.floor(time));
  const year = date.getUTCFullYear();
  const digits = date.toISOString().replace(/[-:TZ]/g, '');
  if (syntax === SYNTAX.utcTime) return year >= 1950 && year < 2050 ? `${digits.slice(2, 14)}Z` : undefined;
  if (year < 0 || year > 9999) return undefined;
  return `${digits.replace(needsFraction ? /0{1,2}$/ : /\.?0{1,3}$/, '')}Z`;
}

/** Null for the values that Active Directory uses for "never" and "not yet". */
export function parseFileTime(text: string): number | null | undefined {
  if (!/^(-1|\d{1,19})$/.test(text)) return undefined;
  const ticks = BigInt(text);
  const never = 2n ** 63n - 1n;
  if (ticks <= 0n || ticks === never) return null;
  return ticks > never ? undefined : Number(ticks / TICKS_PER_MS) + FILE_TIME_EPOCH;
}

export function printFileTime(time: number): string | undefined {
  if (time < FILE_TIME_EPOCH) return undefined;
  return String(BigInt(Math.floor(time) - FILE_TIME_EPOCH) * TICKS_PER_MS);
}
