/** The schemas of `auth.roles` and `auth.rules`. They are evaluated in access/. */
import { z } from 'zod';
import { didYouMean } from '../../common/did-you-mean.js';
import { quote, SetupError } from '../../common/errors.js';
import {
  boolean,
  dn,
  objectOf,
  filter,
  type SettingType,
  listOf,
  mapOf,
  oneOf,
  scalar,
  STRING,
  text,
  identifier,
} from '../setting-types.js';

/** Values to look up: those of an attribute, by default of the caller's entry, or those of a claim. */
export type ValueSource = { attribute: string; dn?: string } | { claim: string };

/** Its texts may hold placeholders. With no operator, a value only has to be present. */
export type RoleCondition =
  | boolean
  | { inGroup: string; nested?: boolean }
  | { exists: string }
  | ((ValueSource | { value: string }) & {
      equals?: string | ValueSource;
      matches?: string | ValueSource;
    })
  | { all: RoleCondition[] }
  | { any: RoleCondition[] }
  | { not: RoleCondition };

/** The DN of the entry, if any, whose attribute is on the right of this condition's `equals` or `matches`. */
export function operandDnsOf(condition: Exclude<RoleCondition, boolean>): string[] {
  const operand = 'equals' in condition ? condition.equals : 'matches' in condition && condition.matches;
  return typeof operand === 'object' && 'dn' in operand && operand.dn !== undefined ? [operand.dn] : [];
}

export interface AccessRule {
  to: string[];
  can: ('read' | 'write' | 'admin' | 'verify')[];
  under: string[];
  classes: string[];
  filter?: string;
  attributes?: string[];
  except: string[];
  exceptMembersOf: string[];
}

/** Whether some rule lets someone use `verifyPassword` or `check(username:)`. */
export function grantsVerify(all: readonly AccessRule[] | undefined): boolean {
  return all?.some(({ can }) => can.includes('verify')) ?? false;
}

const pattern = scalar('pattern', STRING, (value) => {
  try {
    new RegExp(value);
  } catch {
    throw new SetupError(`${quote(value)} is not a regular expression.`);
  }
  return value;
});

const nestedCondition = z.lazy(() => condition);
// An empty `all` would be true for everyone.
const conditionList = z
  .array(nestedCondition, 'It takes a list of conditions.')
  .min(1, 'It takes one condition or more.');
const attributeSource = objectOf('value', { attribute: identifier.schema, dn: text.schema.optional() });
const claimSource = objectOf('value', { claim: text.schema });

/** A text of the given type, or a `ValueSource`. */
function operand(literal: SettingType<string, string>): z.ZodType {
  return z.unknown().transform((value, context) => {
    const isMap = typeof value === 'object' && value !== null;
    const type = !isMap ? literal : 'claim' in value ? claimSource : attributeSource;
    const result = type.schema.safeParse(value);
    if (result.success) return result.data;
    for (const { path, message } of result.error.issues) context.addIssue({ code: 'custom', path, message });
    return z.NEVER;
  });
}

const operators = { equals: operand(text).optional(), matches: operand(pattern).optional() };

/** The forms of a condition, by the key that identifies each. */
const FORMS: Record<string, z.ZodRawShape> = {
  inGroup: { inGroup: text.schema, nested: boolean.schema.optional() },
  exists: { exists: text.schema },
  attribute: { attribute: identifier.schema, dn: text.schema.optional(), ...operators },
  claim: { claim: text.schema, ...operators },
  value: { value: text.schema, ...operators },
  all: { all: conditionList },
  any: { any: conditionList },
  not: { not: nestedCondition },
};

function findProblem(keys: string[]): string | undefined {
  const forms = Object.keys(FORMS);
  const [first, second] = keys.filter((key) => forms.includes(key));
  if (first === undefined) {
    const nearest = keys.map((key) => didYouMean(key, forms)).find((hint) => hint !== '') ?? '';
    return `A condition is true, false, or a map with one of ${forms.join(', ')}.${nearest}`;
  }
  if (second !== undefined) return `${first} and ${second} are two conditions. Join them with all or any.`;
  if (keys.includes('equals') && keys.includes('matches')) return 'Give equals or matches, not both.';
  if (first === 'value' && keys.length === 1) return 'value needs equals or matches.';
  return undefined;
}

// A union would report a mistake once for each form, so the form is chosen first.
const condition: z.ZodType<RoleCondition> = z
  .unknown()
  .meta({ type: ['boolean', 'object'] })
  .transform((value, context) => {
    const asBoolean = boolean.schema.safeParse(value);
    if (asBoolean.success) return asBoolean.data;
    const keys = typeof value === 'object' && value !== null ? Object.keys(value) : [];
    const problem = findProblem(keys);
    const shape = Object.entries(FORMS).find(([key]) => keys.includes(key))?.[1];
    if (problem !== undefined || !shape) {
      context.addIssue(problem ?? '');
      return z.NEVER;
    }
    const result = objectOf('condition', shape).schema.safeParse(value);
    if (result.success) return result.data as RoleCondition;
    for (const { path, message } of result.error.issues) context.addIssue({ code: 'custom', path, message });
    return z.NEVER;
  });

export const roles: SettingType<Record<string, RoleCondition>, Record<string, unknown>> = {
  ...mapOf({ name: 'condition', schema: condition }),
  rejectsBlanks: true,
};

/** An empty list is rejected, because it could be read as either "none" or "all". */
function nonEmptyListOf<Out, In>(item: SettingType<Out, In>): z.ZodType<Out[], In | readonly In[]> {
  return listOf(item).schema.refine((list) => list.length > 0, 'The list is empty. Fill it, or remove it.');
}

const rule = objectOf('rule', {
  to: nonEmptyListOf(identifier),
  can: nonEmptyListOf(oneOf('read', 'write', 'admin', 'verify')),
  under: nonEmptyListOf(dn).default([]),
  classes: nonEmptyListOf(identifier).default([]),
  filter: filter.schema.optional(),
  attributes: listOf(identifier).schema.optional(),
  except: listOf(identifier).schema.default([]),
  exceptMembersOf: nonEmptyListOf(dn).default([]),
});

type RuleInput = z.input<typeof rule.schema>;

export const rules: SettingType<AccessRule[], RuleInput | readonly RuleInput[]> = {
  ...listOf(rule),
  rejectsBlanks: true,
};
