/** The `where` argument: its input types, and its translation into a `Condition`. */

import type { InputObjectRef } from '@pothos/core';
import { allOf, anyOf, type Condition, matching, noneOf } from '../../graph/conditions/condition.js';
import { didYouMean } from '../../common/did-you-mean.js';
import { DirgraphError, quote } from '../../common/errors.js';
import { ALWAYS, equal, NEVER, or } from '../../ldap/filter.js';
import type { ValueKind } from '../../ldap/subschema.js';
import type { Model } from '../../model/model.js';
import type { Builder, Types } from '../builder.js';
import { type FilterableField, filterableFields } from './filterable-fields.js';
import type { InterfaceName, TypeRefs } from '../type-refs.js';
import { NAMED_AFTER_ATTRIBUTES } from '../shaping/declared-schema.js';
import {
  addLinkConditionTypes,
  countedCondition,
  type LinkContext,
  memberOfCondition,
  targetCondition,
} from './link-conditions.js';
import { addSignInCondition, signInConditionOf } from './sign-in-condition.js';
import { type Operands, OPERATORS, UTF8_OPERATORS } from './operators.js';

/** Untyped, because its fields depend on the model. GraphQL has already validated it against the input types below. */
export type WhereInput = Readonly<Record<string, unknown>>;

const RANGE_OPERATORS = ['gte', 'lte', 'gt', 'lt'];

type InputRef = InputObjectRef<Types, WhereInput>;

export interface Where {
  readonly ref: InputRef;
  conditionOf(input: WhereInput): Condition;
}

export function addWhereTypes({ builder, model, names }: TypeRefs): Record<InterfaceName, Where> {
  const refs = {
    Entry: builder.inputRef<WhereInput, false>('EntryWhere'),
    Person: builder.inputRef<WhereInput, false>('PersonWhere'),
    Group: builder.inputRef<WhereInput, false>('GroupWhere'),
  };
  const conditionTypes = addConditionTypes(builder, refs);
  const linkFields = addLinkConditionTypes(builder, refs, conditionTypes.integer);
  const contexts = new Map<InterfaceName, WhereContext>();
  const signIn = addSignInCondition(builder, conditionTypes.time);
  const whereFor = (interfaceName: InterfaceName): Where => {
    const filterables = filterableFields(model, interfaceName);
    const ref = refs[interfaceName];
    ref.implement({
      description: 'Conditions that must all hold. Values are literal: `*` matches only a star.',
      extensions: NAMED_AFTER_ATTRIBUTES,
      fields: (t) => ({
        ...Object.fromEntries(
          [...filterables].map(([name, { kind }]) => [name, t.field({ type: conditionTypes[kind] })]),
        ),
        and: t.field({ type: [ref] }),
        or: t.field({ type: [ref] }),
        not: t.field({ type: ref }),
        objectClass: t.field({ type: conditionTypes.guid }),
        ...Object.fromEntries(
          Object.entries(linkFields(interfaceName)).map(([name, type]) => [name, t.field({ type })]),
        ),
        ...(interfaceName === 'Person' && { signIn: t.field({ type: signIn }) }),
        ...(interfaceName === 'Group'
          ? {}
          : { disabled: t.boolean({ description: 'Disabled by an administrator.' }) }),
      }),
    });
    const publicName = (field: string, operator?: string): string => {
      if (operator === undefined) return names.of(ref.name, field);
      return names.of(conditionTypes[filterables.get(field)?.kind ?? 'guid'].name, operator);
    };
    const context = { model, filterables, publicName, path: 'where', contexts };
    contexts.set(interfaceName, context);
    return { ref, conditionOf: (input) => conditionOf(input, context) };
  };
  return { Entry: whereFor('Entry'), Person: whereFor('Person'), Group: whereFor('Group') };
}

function addConditionTypes(
  builder: Builder,
  wheres: Record<InterfaceName, InputRef>,
): Record<ValueKind, InputRef> {
  const add = (
    name: string,
    type: Exclude<keyof Types['Scalars'], 'ID'>,
    more: readonly string[] = [],
  ): InputRef =>
    builder.inputRef<WhereInput, false>(`${name}Condition`).implement({
      description: 'Each operator given must hold for some value of the attribute.',
      fields: (t) => ({
        in: t.field({ type: [type] }),
        present: t.boolean(),
        ...Object.fromEntries(['eq', ...more].map((operator) => [operator, t.field({ type })])),
        ...(type === 'DN' && {
          where: t.field({ type: wheres.Entry, description: 'It leads to an entry that meets this.' }),
          person: t.field({ type: wheres.Person, description: 'It leads to a person who meets this.' }),
        }),
      }),
    });
  const string = add('String', 'String', ['startsWith', 'endsWith', 'contains', 'approx']);
  const identifier = add('Identifier', 'String');
  const time = add('DateTime', 'DateTime', RANGE_OPERATORS);
  const dn = add('DN', 'DN');
  return {
    string,
    postalAddress: string,
    guid: identifier,
    sid: identifier,
    boolean: add('Boolean', 'Boolean'),
    integer: add('Integer', 'Integer', RANGE_OPERATORS),
    largeInteger: add('BigInt', 'BigInt', RANGE_OPERATORS),
    time,
    fileTime: time,
    dn,
    nameAndUid: dn,
    binary: add('Base64', 'Base64'),
  };
}

interface WhereContext {
  readonly model: Model;
  readonly filterables: ReadonlyMap<string, FilterableField>;
  /** What callers know a field of `where`, or one of that field's operators, as. */
  readonly publicName: (field: string, operator?: string) => string;
  /** The path within the argument, for errors: `where.or[1].sn`. */
  readonly path: string;
  /** The context of each `where` type, for the conditions on linked entries. */
  readonly contexts: ReadonlyMap<InterfaceName, WhereContext>;
}

const MAX_DEPTH = 32;

function conditionOf(input: WhereInput, context: WhereContext): Condition {
  if (context.path.split('.').length > MAX_DEPTH) {
    throw new DirgraphError('LIMIT_EXCEEDED', `where is nested more than ${MAX_DEPTH} deep. Flatten it.`);
  }
  const given = Object.entries(input).filter(([, value]) => value !== null && value !== undefined);
  return allOf(
    given.map(([name, value]) =>
      fieldCondition(name, value, { ...context, path: `${context.path}.${context.publicName(name)}` }),
    ),
  );
}

function fieldCondition(name: string, value: unknown, context: WhereContext): Condition {
  const { model, filterables, path } = context;
  const each = (): Condition[] =>
    (value as WhereInput[]).map((item, index) =>
      conditionOf(item, { ...context, path: `${path}[${index}]` }),
    );
  const pathTo = (operator: string): string => `${path}.${context.publicName(name, operator)}`;
  switch (name) {
    case 'and':
      return allOf(each());
    case 'or':
      return anyOf(each());
    case 'not':
      return noneOf(conditionOf(value as WhereInput, context));
    case 'signIn':
      return signInConditionOf(value as WhereInput, model, path);
    case 'disabled':
      return value === true ? disabledCondition(model) : noneOf(disabledCondition(model));
    case 'memberOf':
      return memberOfCondition(value as WhereInput, linkContext(context));
    case 'reports':
    case 'managers':
    case 'members':
    case 'people':
      return countedCondition(name, value as WhereInput, linkContext(context));
    case 'objectClass':
      return withOperators(value as WhereInput, pathTo, (operator, operand) =>
        classCondition(model, operator, operand),
      );
    default:
      if ('where' in (value as WhereInput) || 'person' in (value as WhereInput))
        return withTargets(name, value as WhereInput, context);
      return withOperators(value as WhereInput, pathTo, (operator, operand) => {
        const filterable = filterables.get(name);
        const condition = attributesCondition(filterable, operator, operand);
        // The server uses no index beneath a negation, so a double one avoids an index that orders numbers as text.
        const mustAvoidIndex =
          model.serverInfo.vendor.indexesIntegersAsText === true &&
          filterable?.kind === 'integer' &&
          RANGE_OPERATORS.includes(operator);
        return mustAvoidIndex ? noneOf(noneOf(condition)) : condition;
      });
  }
}

function linkContext({ model, path, contexts }: WhereContext): LinkContext {
  return {
    model,
    path,
    conditionOf: (input, interfaceName, operator) =>
      conditionOf(input, { ...(contexts.get(interfaceName) as WhereContext), path: `${path}.${operator}` }),
  };
}

/** The condition on a DN-valued field that has `where` or `person` among its operators. */
function withTargets(
  name: string,
  { where, person, ...others }: WhereInput,
  context: WhereContext,
): Condition {
  const attributes = context.filterables.get(name)?.attributes ?? [];
  const given = Object.entries({ where, person }).filter(([, operand]) => operand !== undefined);
  return allOf([
    fieldCondition(name, others, context),
    ...given.map((operator) => targetCondition(attributes, operator, linkContext(context))),
  ]);
}

function disabledCondition({ disabled, catalog }: Model): Condition {
  const visible = disabled.localMarkers.filter(({ attribute }) => !catalog.hidden.has(attribute));
  return anyOf([
    matching(disabled.filter),
    ...visible.map((marker): Condition => ({ kind: 'value', ...marker })),
  ]);
}

function withOperators(
  input: WhereInput,
  pathTo: (operator: string) => string,
  conditionFor: <Name extends keyof Operands>(operator: Name, operand: Operands[Name]) => Condition,
): Condition {
  return allOf(
    Object.entries(input).map(([operator, operand]) => {
      try {
        // Ignoring a null operand would make the condition match every entry.
        if (operand === null)
          throw new DirgraphError(
            'BAD_USER_INPUT',
            'null matches nothing. Use present: false, or leave it out.',
          );
        return conditionFor(operator as keyof Operands, operand as Operands[keyof Operands]);
      } catch (error) {
        throw error instanceof DirgraphError
          ? new DirgraphError(error.code, `${pathTo(operator)}: ${error.message}`)
          : error;
      }
    }),
  );
}

function attributesCondition<Name extends keyof Operands>(
  field: FilterableField | undefined,
  operator: Name,
  operand: Operands[Name],
): Condition {
  if (operator === 'present' && operand === false) return noneOf(attributesCondition(field, 'present', true));
  const operators = field?.isUtf8 ? UTF8_OPERATORS : OPERATORS;
  return anyOf((field?.attributes ?? []).map((type) => operators[operator](type, operand)));
}

function classCondition(
  { subschema }: Model,
  operator: keyof Operands,
  operand: Operands[keyof Operands],
): Condition {
  if (operator === 'present') return matching(operand === true ? ALWAYS : NEVER);
  const filters = [operand].flat().map((name) => {
    const objectClass = subschema.objectClass(String(name));
    if (objectClass) return equal('objectClass', objectClass.name);
    const hint = didYouMean(
      String(name),
      subschema.objectClasses.map((each) => each.name),
    );
    throw new DirgraphError('BAD_USER_INPUT', `The directory has no class ${quote(String(name))}.${hint}`);
  });
  return matching(or(filters));
}
