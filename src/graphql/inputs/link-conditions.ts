/** The conditions of `where` that go through links: their input types, and their translation into a `Condition`. */

import type { InputObjectRef } from '@pothos/core';
import { DirgraphError } from '../../common/errors.js';
import { allOf, anyOf, type Condition, countTerms, matching } from '../../graph/conditions/condition.js';
import { AT_LEAST_ONE, type CountTest, type Traversal } from '../../graph/conditions/link-condition.js';
import type { Dn } from '../../ldap/dn.js';
import { ALWAYS, type Filter, NEVER, present } from '../../ldap/filter.js';
import type { AttributeType } from '../../ldap/subschema.js';
import type { Model } from '../../model/model.js';
import type { Builder, Types } from '../builder.js';
import type { InterfaceName } from '../type-refs.js';
import { ORDERINGS } from './comparisons.js';

type Input = Readonly<Record<string, unknown>>;
type InputRef = InputObjectRef<Types, Input>;

/** The fields of `where` whose condition may have a count. */
const COUNTED_FIELDS = {
  Entry: {},
  Person: { reports: 'PeopleCondition', managers: 'PeopleCondition' },
  Group: { members: 'EntriesCondition', people: 'PeopleCondition' },
} as const;

/** Declares `MemberOfCondition` and the counted conditions, and gives the types of the fields that take them. */
export function addLinkConditionTypes(
  builder: Builder,
  wheres: Readonly<Record<InterfaceName, InputRef>>,
  count: InputRef,
): (interfaceName: InterfaceName) => Record<string, InputRef> {
  const memberOf = builder.inputRef<Input, false>('MemberOfCondition').implement({
    description: 'Each operator given must hold for some group that the entry is in. Give at least one.',
    fields: (t) => ({
      eq: t.field({ type: 'DN', description: 'The group.' }),
      in: t.field({ type: ['DN'], description: 'Any of these groups.' }),
      where: t.field({ type: wheres.Group, description: 'Any group that meets this.' }),
      nested: t.boolean({ defaultValue: false, description: 'Include the members of nested groups.' }),
    }),
  });
  const addCounted = (name: string, where: InputRef, what: string): InputRef =>
    builder.inputRef<Input, false>(name).implement({
      description: `A condition on the linked ${what}. Give \`where\`, \`count\` or both.`,
      fields: (t) => ({
        where: t.field({ type: where, description: 'Without `count`, at least one must meet this.' }),
        count: t.field({ type: count, description: 'How many there are that meet `where`.' }),
        nested: t.boolean({ defaultValue: false, description: 'Include those that are linked indirectly.' }),
      }),
    });
  const counted = {
    PeopleCondition: addCounted('PeopleCondition', wheres.Person, 'people'),
    EntriesCondition: addCounted('EntriesCondition', wheres.Entry, 'entries'),
  };
  return (interfaceName) => ({
    memberOf,
    ...Object.fromEntries(
      Object.entries<keyof typeof counted>(COUNTED_FIELDS[interfaceName]).map(([name, type]) => [
        name,
        counted[type],
      ]),
    ),
  });
}

export interface LinkContext {
  readonly model: Model;
  /** The path to the field of `where`, for errors. */
  readonly path: string;
  /** Translates the `where` that is the operand of this operator. */
  readonly conditionOf: (input: Input, interfaceName: InterfaceName, operator: string) => Condition;
}

/** `memberOf` */
export function memberOfCondition(input: Input, context: LinkContext): Condition {
  const nested = input.nested === true;
  const relation: Traversal = { edge: 'membership', isReverse: true, nested };
  return allOf(
    operatorsOf(input, context.path, 'eq, in or where').map(([operator, operand]): Condition => {
      if (operator === 'where') {
        const where = context.conditionOf(operand as Input, 'Group', operator);
        return link(context.model, { relation, typeNames: ['Group'], where });
      }
      const groups = [operand as Dn | Dn[]].flat();
      return groups.length === 0 ? matching(NEVER) : { kind: 'memberOf', groups, nested };
    }),
  );
}

/** `reports`, `managers`, `members` and `people` */
export function countedCondition(field: string, input: Input, context: LinkContext): Condition {
  const { model, path } = context;
  operatorsOf(input, path, 'where or count');
  const typeName = field === 'members' ? 'Entry' : 'Person';
  const where = context.conditionOf((input.where ?? {}) as Input, typeName, 'where');
  const count = input.count ? countTest(input.count as Input, `${path}.count`) : AT_LEAST_ONE;
  const manager = model.catalog.attribute('manager');
  const edge =
    field === 'members' || field === 'people'
      ? 'membership'
      : manager && { attribute: manager, from: 'Person', to: 'Person' };
  if (!edge) return matching(count.accepts(0) ? ALWAYS : NEVER);
  const relation = { edge, isReverse: field === 'reports', nested: input.nested === true } as const;
  return link(model, { relation, typeNames: [typeName], where, count });
}

/** The operators `where` and `person` of a field that these DN-valued attributes store. */
export function targetCondition(
  attributes: readonly AttributeType[],
  [operator, operand]: readonly [string, unknown],
  { model, path, conditionOf }: LinkContext,
): Condition {
  rejectNull(operand, `${path}.${operator}`);
  const typeName = operator === 'person' ? 'Person' : 'Entry';
  const where = conditionOf(operand as Input, typeName, operator);
  return anyOf(
    attributes.map((attribute) => {
      const { to = 'Entry', by } = model.links.get(attribute) ?? {};
      if (by)
        throw badInput(
          path,
          `${operator} follows DNs, but schema.links matches ${attribute.name} with "by". Use eq or in.`,
        );
      const relation = { edge: { attribute, from: 'Entry', to }, isReverse: false, nested: false };
      // Nearly everyone has a manager, and the cache must read a list with `(manager=*)` again after any delete.
      const candidates = attribute.key === 'manager' ? ALWAYS : present(attribute.name);
      return link(model, { relation, typeNames: [...new Set([to, typeName])], where, candidates });
    }),
  );
}

interface LinkParts {
  readonly relation: Traversal;
  /** A linked entry counts only if it has all these types. */
  readonly typeNames: readonly string[];
  readonly where: Condition;
  readonly count?: CountTest;
  readonly candidates?: Filter;
}

function link(
  { classes }: Model,
  { relation, typeNames, where, count = AT_LEAST_ONE, candidates = ALWAYS }: LinkParts,
): Condition {
  const ofTypes = typeNames.map((name) => matching(classes.filterFor(name)));
  return {
    kind: 'link',
    relation,
    where: allOf([...ofTypes, where]),
    count,
    candidates,
    terms: 1 + countTerms(where),
  };
}

function countTest(input: Input, path: string): CountTest {
  const operators = operatorsOf(input, path, 'eq, in, gt, gte, lt or lte');
  let largest = 0;
  const tests = operators.map(([operator, operand]): ((count: number) => boolean) => {
    if (operator === 'present') return (count) => count > 0 === operand;
    const numbers = new Set([operand].flat().map(Number));
    for (const number of numbers) largest = Math.max(largest, number);
    const compare = ORDERINGS[operator];
    return compare ? (count) => compare(count, Number(operand)) : (count) => numbers.has(count);
  });
  const accepts = (count: number): boolean => tests.every((test) => test(count));
  const enough = largest > 0 && accepts(largest) === accepts(largest + 1) ? largest : largest + 1;
  return { name: JSON.stringify(operators), accepts, enough };
}

/** A variable that is not supplied removes its operator. With none left, the condition must not match everyone. */
function operatorsOf(input: Input, path: string, choices: string): [string, unknown][] {
  const operators = Object.entries(input).filter(
    ([name, operand]) => name !== 'nested' && operand !== undefined,
  );
  for (const [name, operand] of operators) rejectNull(operand, `${path}.${name}`);
  if (operators.length > 0) return operators;
  throw badInput(path, `there is no operator. Give ${choices}, and check that its variable has a value.`);
}

function rejectNull(operand: unknown, path: string): void {
  if (operand === null) throw badInput(path, 'null matches nothing. Give a value, or leave it out.');
}

function badInput(path: string, problem: string): DirgraphError {
  return new DirgraphError('BAD_USER_INPUT', `${path}: ${problem}`);
}
