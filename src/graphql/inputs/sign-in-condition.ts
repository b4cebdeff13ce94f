/** `PersonWhere.signIn` */

import type { InputObjectRef } from '@pothos/core';
import { DirgraphError } from '../../common/errors.js';
import { allOf, type Condition } from '../../graph/conditions/condition.js';
import { signInCondition, type SignInField } from '../../graph/sign-in/sign-in-condition.js';
import { parseIsoTime } from '../../ldap/times.js';
import type { Model } from '../../model/model.js';
import type { Builder, Types } from '../builder.js';
import { ORDERINGS } from './comparisons.js';

type Input = Readonly<Record<string, unknown>>;
type InputRef = InputObjectRef<Types, Input>;

const BOOLEAN_FIELDS = ['allowed', 'locked', 'mustChangePassword'];
const TIME_FIELDS = ['lockedUntil', 'expiresAt', 'lastAt', 'passwordChangedAt', 'passwordExpiresAt'];

const COMPARISONS: typeof ORDERINGS = {
  eq: (time, operand) => time === operand,
  in: (time, operand) => time === operand,
  ...ORDERINGS,
};

export function addSignInCondition(builder: Builder, timeCondition: InputRef): InputRef {
  return builder.inputRef<Input, false>('SignInCondition').implement({
    description: 'Conditions on the fields of `signIn`. One that is null matches only `present: false`.',
    fields: (t) => ({
      ...Object.fromEntries(BOOLEAN_FIELDS.map((name) => [name, t.boolean()])),
      ...Object.fromEntries(TIME_FIELDS.map((name) => [name, t.field({ type: timeCondition })])),
    }),
  });
}

/** `path` is where the input is within its argument, for errors. */
export function signInConditionOf(input: Input, model: Model, path: string): Condition {
  const given = Object.entries(input).filter(([, value]) => value !== null && value !== undefined);
  return allOf(
    given.flatMap(([name, value]) => {
      const field = name as SignInField;
      if (typeof value === 'boolean') return signInCondition(model, field, (actual) => actual === value);
      return Object.entries(value as Input).map(([operator, operand]) => {
        // Ignoring a null operand would make the condition match everyone.
        if (operand === null) {
          throw new DirgraphError(
            'BAD_USER_INPUT',
            `${path}.${name}.${operator}: null matches nothing. Use present: false, or leave it out.`,
          );
        }
        return signInCondition(model, field, timeTest(operator, operand));
      });
    }),
  );
}

function timeTest(operator: string, operand: unknown): (actual: number | boolean | null) => boolean {
  const compare = COMPARISONS[operator];
  if (!compare) return (actual) => (typeof actual === 'number') === operand;
  const times = [operand].flat().flatMap((text) => parseIsoTime(String(text)) ?? []);
  return (actual) => typeof actual === 'number' && times.some((time) => compare(actual, time));
}
