/**
 * The types that a setting can have. Each can also parse its value from text, which is all that a flag or a variable
 * gives.
 */
import { z } from 'zod';
import { didYouMean } from '../common/did-you-mean.js';
import { parseDn } from '../ldap/dn.js';
import { DirgraphError, quote, SetupError } from '../common/errors.js';
import { parseFilter } from '../ldap/parse-filter.js';

/** What separates a list's items in a flag or a variable, where an item can hold neither. */
export const SPACES_OR_COMMAS = /[\s,]+/;

type Scalar = string | number | boolean;

export interface SettingType<Out, In = unknown> {
  /** The type's name in the settings reference. */
  readonly name: string;
  readonly schema: z.ZodType<Out, In>;
  /** Whether the value is a file path. In a settings file, it is relative to that file. */
  readonly isPath?: boolean;
  /** For a list of objects, the key in each object that is such a path. */
  readonly pathKey?: string;
  /**
   * Whether a key with no value is an error, instead of being dropped. YAML makes `b` such a key in
   * `{ except: a, b }`, and dropping it would grant more than was meant.
   */
  readonly rejectsBlanks?: boolean;
  /** Separates several values of this type in an environment variable. */
  readonly separator?: RegExp;
  /** Set for a list or a map, which an environment variable may give as JSON. */
  readonly shape?: 'list' | 'map';
}

/** Defines a type by a function that parses it, and throws a `SetupError` or `DirgraphError` for an invalid value. */
export function scalar<Out, In extends Scalar = string>(
  name: string,
  json: z.core.JSONSchema.BaseSchema,
  read: (text: string, given: In) => Out,
): SettingType<Out, In> {
  const schema = z
    .custom<In>((value) => ['string', 'number', 'boolean'].includes(typeof value), {
      error: ({ input }) =>
        input == null ? 'A value is missing.' : 'It takes one value, not a list or a map.',
    })
    .meta(json)
    .transform((given, context) => {
      try {
        return read(String(given), given);
      } catch (error) {
        if (!(error instanceof SetupError || error instanceof DirgraphError)) throw error;
        context.addIssue(error.message);
        return z.NEVER;
      }
    });
  return { name, schema };
}

export const STRING = { type: 'string' } as const;

export const text = scalar('text', STRING, (value) => value);

export const filePath: SettingType<string, string> = {
  ...text,
  name: 'path',
  isPath: true,
  separator: /[,\n]/,
};

/** The name or OID of an attribute, class or control. */
export const identifier: SettingType<string, string> = {
  ...scalar('name', STRING, (value) => {
    if (/^[^\s,]+$/.test(value.trim())) return value.trim();
    throw new SetupError(`${quote(value)} is not one name. Write several as a list: [first, second].`);
  }),
  separator: SPACES_OR_COMMAS,
};

export const dn: SettingType<string, string> = {
  ...scalar('DN', STRING, (value) => parseDn(value).text),
  // Semicolons separate DNs, except within a value, where they are escaped (RFC 4514) or, in older DNs, quoted.
  separator: /(?<!\\);(?=(?:(?:\\.|[^"\\])*"(?:\\.|[^"\\])*")*(?:\\.|[^"\\])*$)|\n/,
};

export const filter = scalar('filter', STRING, (value) => {
  parseFilter(value);
  return value;
});

export const boolean = scalar<boolean, boolean | string>('boolean', { type: 'boolean' }, (value) => {
  if (/^(true|yes|on|1)$/i.test(value.trim())) return true;
  if (/^(false|no|off|0)$/i.test(value.trim())) return false;
  throw new SetupError(`${quote(value)} is neither true nor false.`);
});

export function integer(min: number, max?: number): SettingType<number, number | string> {
  return scalar('number', { type: 'integer', minimum: min, maximum: max }, (value) => {
    const number = /^\d+(_\d+)*$/.test(value.trim()) ? Number(value.replaceAll('_', '')) : NaN;
    if (number >= min && number <= (max ?? Number.MAX_SAFE_INTEGER)) return number;
    const range = max === undefined ? `of ${min} or more` : `from ${min} to ${max}`;
    throw new SetupError(`${quote(value)} is not a whole number ${range}.`);
  });
}

export function oneOf<const Choice extends string>(...choices: Choice[]): SettingType<Choice, Choice> {
  const json = { enum: choices.flatMap((choice) => (/^\d+$/.test(choice) ? [choice, +choice] : [choice])) };
  return scalar(choices.join(', '), json, (value) => {
    const found = choices.find((choice) => choice.toLowerCase() === value.trim().toLowerCase());
    if (found !== undefined) return found;
    throw new SetupError(`${quote(value)} is not one of ${choices.join(', ')}.${didYouMean(value, choices)}`);
  });
}

const MS_PER_UNIT = new Map(Object.entries({ ms: 1, s: 1e3, sec: 1e3, m: 6e4, min: 6e4, h: 36e5, d: 864e5 }));
// Node fires a timer at once if its delay passes 2^31 ms, which is 24.8 days.
const MAX_DURATION_MS = 24 * 864e5;

function readDuration(value: string, given: string | number): number {
  // A number from code is in milliseconds. Text needs a unit, because a bare "10" could as well mean seconds.
  const withUnit = typeof given === 'number' || value.trim() === '0' ? `${value}ms` : value;
  const parts = withUnit
    .toLowerCase()
    .replace(/\s/g, '')
    .split(/(?<=[a-z])(?=\d)/);
  let total = 0;
  for (const part of parts) {
    const [, amount, unit = ''] = /^(\d+(?:\.\d+)?)([a-z]+)$/.exec(part) ?? [];
    total += Number(amount) * (MS_PER_UNIT.get(unit) ?? NaN);
  }
  if (Number.isNaN(total)) {
    throw new SetupError(`${quote(value)} is not a duration. Write it with a unit: 500ms, 30s, 5m or 4h.`);
  }
  if (total > MAX_DURATION_MS) throw new SetupError(`${quote(value)} is too long. The maximum is 24d.`);
  return Math.round(total);
}

const DURATION = { anyOf: [STRING, { const: 0 }] };

export const duration = scalar('duration', DURATION, readDuration);

export const timeout = scalar('duration', STRING, (value, given: string | number) => {
  const milliseconds = readDuration(value, given);
  if (milliseconds > 0) return milliseconds;
  throw new SetupError(`${quote(value)} leaves no time at all. Give a duration such as 30s.`);
});

export const size = scalar<number, string | number>('size', { type: ['string', 'integer'] }, (value) => {
  const [, amount, prefix = ''] =
    /^(\d+(?:\.\d+)?) ?(?:([kmg])i?)?b?$/.exec(value.trim().toLowerCase()) ?? [];
  if (amount !== undefined) return Math.round(Number(amount) * 1024 ** ['', 'k', 'm', 'g'].indexOf(prefix));
  throw new SetupError(`${quote(value)} is not a size. Write it as 512KB, 256MB or 2GB.`);
});

/** A single value is accepted as a list of one. */
export function listOf<Out, In>(item: SettingType<Out, In>): SettingType<Out[], In | readonly In[]> {
  const schema = z.preprocess(
    (value: In | readonly In[]) => (Array.isArray(value) ? value : [value]),
    z.array(item.schema),
  );
  return { ...item, name: `list of ${item.name}s`, schema, shape: 'list' };
}

export function mapOf<Out, In>(
  item: SettingType<Out, In>,
): SettingType<Record<string, Out>, Record<string, In>> {
  const schema = z.record(z.string(), item.schema, { error: 'It takes a map of names to values.' });
  return { name: `map of ${item.name}s`, schema, shape: 'map' };
}

/** An object within a list or a map. */
export function objectOf<Shape extends z.ZodRawShape>(
  name: string,
  shape: Shape,
): SettingType<z.output<z.ZodObject<Shape>>, z.input<z.ZodObject<Shape>>> {
  const keys = Object.keys(shape);
  const schema = z.strictObject(shape, {
    error: (issue) => {
      const unknown = issue.code === 'unrecognized_keys' ? issue.keys[0] : undefined;
      if (unknown === undefined) return `It takes a map with the keys ${keys.join(', ')}.`;
      const isBlank = (issue.input as Record<string, unknown>)[unknown] === null;
      const commaHint = isBlank
        ? ' Within { }, a comma ends a value: put a DN in quotes, and a list in [ ].'
        : '';
      return `${quote(unknown)} is not one of ${keys.join(', ')}.${didYouMean(unknown, keys) || commaHint}`;
    },
  });
  return { name, schema };
}
