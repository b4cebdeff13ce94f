// Seeded queries that between them ask for every field of a schema, with arguments drawn from given words.

import {
  getNamedType,
  getNullableType,
  type GraphQLField,
  type GraphQLInputType,
  type GraphQLNamedType,
  type GraphQLSchema,
  isAbstractType,
  isEnumType,
  isInputObjectType,
  isLeafType,
  isListType,
  isNonNullType,
  isObjectType,
} from 'graphql';

export interface Words {
  dns: string[];
  groupDns: string[];
  ids: string[];
  /** Values by attribute name. */
  values: Record<string, string[]>;
}

type Field = GraphQLField<unknown, unknown>;

const LINKS = ['manager', 'secretary', 'member', 'owner', 'uniqueMember', 'acmeAssignedTo'];
/** The fields of `where` that go through links, apart from `memberOf`. */
const LINK_CONDITIONS = [
  'manager',
  'secretary',
  'owner',
  'member',
  'reports',
  'managers',
  'members',
  'people',
];

export class QueryGenerator {
  /** `Type.field`, for each field that a query has asked for. */
  readonly usedFields = new Set<string>();
  /** The chance that a list is given an `orderBy`. */
  sorted = 0.5;
  private aliases = 0;

  constructor(
    private readonly schema: GraphQLSchema,
    private readonly words: Words,
    private readonly random: () => number,
  ) {}

  /** Every field of every object type that a query can reach. */
  reachable(): string[] {
    const types = new Set<GraphQLNamedType>([this.schema.getQueryType()!]);
    const fields: string[] = [];
    for (const type of types) {
      if (isAbstractType(type)) for (const each of this.schema.getPossibleTypes(type)) types.add(each);
      if (!isObjectType(type)) continue;
      for (const field of Object.values(type.getFields())) {
        fields.push(`${type.name}.${field.name}`);
        types.add(getNamedType(field.type));
      }
    }
    return fields;
  }

  query(rootField: string): string {
    return `{ ${this.field('Query', this.schema.getQueryType()!.getFields()[rootField]!, 0)} }`;
  }

  private pick<T>(items: readonly T[]): T {
    return items[Math.floor(this.random() * items.length)]!;
  }

  private field(owner: string, field: Field, depth: number): string {
    this.usedFields.add(`${owner}.${field.name}`);
    const type = getNamedType(field.type);
    // Connections and edges only wrap entries.
    const next = /Connection$|Edge$/.test(owner) ? depth : depth + 1;
    const selection = isLeafType(type) ? '' : ` { ${this.selection(type, next)} }`;
    return `a${this.aliases++}: ${field.name}${this.args(field)}${selection}`;
  }

  /** All the fields of the entries that a query starts from, and a few of those that they lead to. */
  private selection(type: GraphQLNamedType, depth: number): string {
    const isEntry = (each: GraphQLNamedType) =>
      'getFields' in each && 'dn' in each.getFields() && each.name !== 'Viewer';
    if (depth > 1 && isEntry(type)) return '__typename dn cn ... on Entry { attributes { name values } }';
    if (isAbstractType(type)) {
      const possible = this.schema.getPossibleTypes(type);
      const common = possible.filter(({ name }) => /^(InetOrgPerson|GroupOfNames)$/.test(name));
      const unused = possible.filter(({ name }) => !this.usedFields.has(`${name}.dn`));
      const some = new Set([
        this.pick(unused.length > 0 ? unused : possible),
        this.pick(possible),
        ...common,
      ]);
      return [
        '__typename',
        ...[...some].map((each) => `... on ${each.name} { ${this.selection(each, depth)} }`),
      ].join(' ');
    }
    if (!isObjectType(type)) throw new Error(`${type.name} has no fields.`);
    const fields = Object.values(type.getFields());
    const wanted = fields.filter(
      ({ name }) => name !== 'edges' || this.random() < 0.5 || !this.usedFields.has(`${type.name}.edges`),
    );
    return wanted
      .map((field) => {
        if (field.name !== 'node' || !type.name.endsWith('Edge')) return this.field(type.name, field, depth);
        this.usedFields.add(`${type.name}.node`);
        return 'node { dn }';
      })
      .join(' ');
  }

  private args(field: Field): string {
    const names = field.args.map(({ name }) => name);
    const oneOf = ['person', 'group'].includes(field.name) ? this.pick(names) : undefined;
    const chance: Record<string, number> = {
      first: 1,
      where: 0.5,
      filter: 0.35,
      text: 0.1,
      orderBy: this.sorted,
      nested: 0.5,
      offset: 0.2,
      base: 0.2,
      scope: 0.1,
      operational: 0.5,
    };
    const attribute = this.pick(
      ['links', 'linkedFrom'].includes(field.name) ? LINKS : Object.keys(this.words.values),
    );
    const isFromEnd = names.includes('last') && this.random() < 0.2;
    const given = field.args
      .filter(({ name }) => name !== 'fuzzy')
      .filter(({ name, type }) =>
        oneOf ? name === oneOf : isNonNullType(type) || this.random() < (chance[name] ?? 0),
      )
      .map(({ name, type }) => {
        if (name === 'attribute' || name === 'name') return `${name}: "${attribute}"`;
        if (name === 'first') return `${isFromEnd ? 'last' : 'first'}: ${this.pick([1, 2, 5])}`;
        if (name === 'offset') return `offset: ${this.pick([0, 1, 7])}`;
        if (name === 'group' || (name === 'dns' && field.name === 'inGroups'))
          return `${name}: ${this.value(type, 'memberOf', 0)}`;
        if (name === 'filter') return `filter: ${JSON.stringify(this.filter(2))}`;
        if (name === 'text') return this.textArguments();
        if (name === 'dn' && /group/i.test(field.name))
          return `dn: ${JSON.stringify(this.pick(this.words.groupDns))}`;
        return `${name}: ${this.value(type, name.startsWith('value') ? attribute : name, 2)}`;
      });
    return given.length > 0 ? `(${given.join(', ')})` : '';
  }

  /** Two letters, which many match, or enough for `fuzzy` to allow a typo. */
  private textArguments(): string {
    const word = this.word(this.pick(['sn', 'mail']));
    const isFuzzy = word.length % 3 === 0;
    return `text: ${JSON.stringify(word.slice(0, isFuzzy ? 6 : 2))}, fuzzy: ${isFuzzy}`;
  }

  private word(attribute: string): string {
    return this.pick(this.words.values[attribute] ?? ['nothing']);
  }

  private value(input: GraphQLInputType, attribute: string, depth: number): string {
    const type = getNullableType(input);
    if (isListType(type))
      return `[${[1, 2].map(() => this.value(type.ofType, attribute, depth)).join(', ')}]`;
    const withKnownValues = (names: string[]) => names.filter((name) => name in this.words.values);
    if (isEnumType(type)) {
      const names = type.getValues().map(({ name }) => name);
      return this.pick(withKnownValues(names).length > 0 ? withKnownValues(names) : names);
    }
    if (isInputObjectType(type)) {
      const fields = type.getFields();
      const isWhere = type.name.endsWith('Where');
      const choices = isWhere
        ? [
            ...withKnownValues(Object.keys(fields)),
            'memberOf',
            ...(depth > 0 ? LINK_CONDITIONS.filter((name) => name in fields) : []),
            ...('disabled' in fields ? ['disabled'] : []),
            ...('signIn' in fields ? ['signIn'] : []),
            ...(depth > 0 ? ['and', 'or', 'not', 'not', 'not'] : []),
          ]
        : Object.keys(fields).filter(
            (name) => name !== 'approx' && (name !== 'nested' || !('where' in fields)),
          );
      const names = new Set([
        this.pick(choices),
        ...('nested' in fields && this.random() < 0.5 ? ['nested'] : []),
        ...Object.keys(fields).filter((name) => isNonNullType(fields[name]!.type)),
      ]);
      return `{ ${[...names].map((name) => `${name}: ${this.operand(fields[name]!.type, name, isWhere ? name : attribute, depth - 1)}`).join(', ')} }`;
    }
    if (type.name === 'Boolean') return String(this.random() < 0.5);
    if (type.name === 'ID') return JSON.stringify(this.pick(this.words.ids));
    if (type.name === 'DN')
      return JSON.stringify(this.pick(attribute === 'memberOf' ? this.words.groupDns : this.words.dns));
    return JSON.stringify(type.name === 'DateTime' ? '2018-06-01' : this.word(attribute));
  }

  private operand(type: GraphQLInputType, name: string, attribute: string, depth: number): string {
    if (name === 'count') return `{ ${this.pick(['eq', 'gt', 'lte'])}: ${this.pick([0, 1, 3])} }`;
    if (name === 'startsWith') return JSON.stringify(this.word(attribute).slice(0, 3));
    if (name === 'endsWith' || name === 'contains') return JSON.stringify(this.word(attribute).slice(-2));
    return this.value(type, attribute, depth);
  }

  private filter(depth: number): string {
    const attribute = this.pick(Object.keys(this.words.values));
    const value = this.word(attribute).replace(/[\\*()]/g, (char) => `\\${char.charCodeAt(0).toString(16)}`);
    const leaves = [
      () => `(${attribute}=*)`,
      () => `(${attribute}=${value})`,
      () => `(${attribute}=*${value.slice(-2)})`,
      () => `(name=${value})`,
      () => `(:caseExactMatch:=${value})`,
      () => `(${attribute}:caseIgnoreMatch:=${value})`,
    ];
    const branches = [
      () => `(!${this.filter(depth - 1)})`,
      () => `(|${this.filter(depth - 1)}${this.filter(depth - 1)})`,
      () => `(&${this.filter(depth - 1)}${this.filter(depth - 1)})`,
    ];
    return this.pick(depth > 0 && this.random() < 0.5 ? branches : leaves)();
  }
}
