/**
 * Seeded queries that are as heavy as the default limits allow. Fields and arguments come from the schema, so a new one
 * joins by itself. Only a `String` argument whose text must have some form needs a line in `Words.strings`.
 */
import {
  getNamedType,
  getNullableType,
  type GraphQLField,
  type GraphQLInputType,
  type GraphQLInterfaceType,
  type GraphQLObjectType,
  type GraphQLSchema,
  isEnumType,
  isInputObjectType,
  isInterfaceType,
  isLeafType,
  isListType,
  isNonNullType,
  isObjectType,
} from 'graphql';
import type { Random } from '../support/sample/random.js';

export interface Words {
  readonly people: readonly string[];
  readonly groups: readonly string[];
  /** By the name of the argument or input field. An empty list leaves the argument out. */
  readonly strings: Readonly<Record<string, readonly string[]>>;
}

type Parent = GraphQLObjectType | GraphQLInterfaceType;
type Field = GraphQLField<unknown, unknown>;

/** One field, and the fields that lead to it from `Query`. */
export interface Target {
  readonly name: string;
  readonly path: readonly Field[];
}

const SCALARS: Record<string, string> = {
  Boolean: 'true',
  Integer: '1',
  BigInt: '1',
  DateTime: '"2001-01-01"',
  Base64: '"AA=="',
  ID: '"none"',
};

function parentOf({ type }: Field): Parent | undefined {
  const named = getNamedType(type);
  return isObjectType(named) || isInterfaceType(named) ? named : undefined;
}

/**
 * Every field that has arguments or subfields, each at the end of a path through long lists. Types for object classes
 * are left out, as their fields are made in the same way as those of the interfaces.
 */
export function targetsOf(schema: GraphQLSchema): Target[] {
  const query = schema.getQueryType()!;
  const { people, groups, search } = query.getFields();
  const paths = new Map<Parent, Field[]>([[query, []]]);
  for (const list of [people!, groups!, search!]) {
    const nodes = parentOf(list)!.getFields().nodes!;
    paths.set(parentOf(nodes)!, [list, nodes]);
  }
  const isClass = (type?: Parent): boolean => isObjectType(type) && type.getInterfaces().length > 0;
  const targets: Target[] = [];
  // A map's iterator also visits what is added during the loop.
  for (const [type, path] of paths) {
    const inherited = new Set(type.getInterfaces().flatMap((each) => Object.keys(each.getFields())));
    for (const field of Object.values(type.getFields())) {
      const next = parentOf(field);
      const nodes = next?.getFields().nodes;
      if (isClass(next) || (nodes && isClass(parentOf(nodes)))) continue;
      if (next && !paths.has(next)) paths.set(next, [...path, field]);
      if ((next || field.args.length > 0) && !inherited.has(field.name))
        targets.push({ name: `${type.name}.${field.name}`, path: [...path, field] });
    }
  }
  return targets;
}

export class HeavyQueryGenerator {
  constructor(
    private readonly random: Random,
    private readonly words: Words,
  ) {}

  /** Repeats the target under many aliases, and selects more lists beneath it. */
  queryFor({ path }: Target): string {
    const repeats = this.random.pick([1, 10, 100]);
    const copies = Array.from({ length: repeats }, (_none, n) => `a${n}: ${this.field(path.at(-1)!, 5)}`);
    const around = (inner: string, field: Field): string =>
      `${field.name}${this.arguments(field, 0)} { ${inner} }`;
    return `{ ${path.slice(0, -1).reduceRight(around, copies.join(' '))} }`;
  }

  private field(field: Field, depth: number): string {
    const type = parentOf(field);
    const selection = isLeafType(getNamedType(field.type))
      ? ''
      : ` { ${type ? this.selection(type, depth) : '__typename'} }`;
    return field.name + this.arguments(field, 0.3) + selection;
  }

  private selection(type: Parent, depth: number): string {
    const fields = Object.values(type.getFields());
    const leaves = fields.filter((field) => !parentOf(field) && field.args.length === 0);
    const branches = fields.filter(parentOf);
    const chosen = new Set(leaves.length > 0 ? [this.random.pick(leaves), this.random.pick(leaves)] : []);
    if (depth > 0 && branches.length > 0) chosen.add(type.getFields().nodes ?? this.random.pick(branches));
    return ['__typename', ...[...chosen].map((field) => this.field(field, depth - 1))].join(' ');
  }

  /** The required arguments, the largest page, and each other argument with this chance. */
  private arguments({ args }: Field, chance: number): string {
    const given = args.flatMap(({ name, type }) => {
      const isWanted = isNonNullType(type) || name === 'first' || this.random.below(100) < chance * 100;
      const value = isWanted ? this.value(name, type, 3) : undefined;
      return value === undefined ? [] : `${name}: ${value}`;
    });
    return given.length > 0 ? `(${given.join(', ')})` : '';
  }

  private value(name: string, wrapped: GraphQLInputType, depth: number): string | undefined {
    const { random, words } = this;
    const type = getNullableType(wrapped);
    if (words.strings[name]?.length === 0) return undefined;
    if (isListType(type)) {
      const length = isLeafType(getNamedType(type)) ? random.pick([1, 100]) : 2;
      return `[${Array.from({ length }, () => this.value(name, type.ofType, depth) ?? [])
        .flat()
        .join()}]`;
    }
    if (isEnumType(type)) return random.pick(type.getValues()).name;
    if (isInputObjectType(type)) {
      const fields = Object.values(type.getFields());
      const chosen = new Set(fields.filter((field) => isNonNullType(field.type)));
      if (depth > 0) chosen.add(random.pick(fields));
      const members = [...chosen].flatMap((field) => {
        const value = this.value(field.name, field.type, depth - 1);
        return value === undefined ? [] : `${field.name}: ${value}`;
      });
      return `{ ${members.join(', ')} }`;
    }
    if (type.name === 'Int') return '1000';
    if (type.name === 'DN') return JSON.stringify(random.pick(name === 'dns' ? words.people : words.groups));
    return SCALARS[type.name] ?? JSON.stringify(random.pick(words.strings[name] ?? ['u1', 'Wren']));
  }
}
