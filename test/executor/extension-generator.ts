// Seeded extensions whose resolvers, scalars and type resolvers misbehave, and operations on them.
import {
  getNamedType,
  getNullableType,
  GraphQLError,
  type GraphQLNamedType,
  type GraphQLOutputType,
  type GraphQLResolveInfo,
  type GraphQLSchema,
  isAbstractType,
  isLeafType,
  isListType,
  isObjectType,
  responsePathAsArray,
} from 'graphql';
import type { Extension } from '../../src/index.js';
import { Random } from '../support/sample/random.js';

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- types are chosen at run time, so Pothos cannot infer them
type Untyped = any;

const OBJECTS = ['Alpha', 'Beta', 'Gamma'];
const ABSTRACTS = ['Shaped', 'Resolved', 'Guessed'];
const LEAVES = ['String', 'Int', 'Boolean', 'Odd', 'Colour'];
const FIELDS = ['gen0', 'gen1', 'gen2', 'gen3', 'gen4'];

function raise(thrown: unknown): never {
  throw thrown;
}

/** Gives what `give` does: at once, or in a promise that takes a few microtasks. */
function timed(random: Random, give: () => unknown): unknown {
  if (random.below(3) > 0) return give();
  let promise: Promise<unknown> = Promise.resolve();
  for (let ticks = random.below(6); ticks > 0; ticks--) promise = promise.then();
  return promise.then(give);
}

/** Mostly a value of the type. */
function valueOf(random: Random, type: GraphQLOutputType, mayThrow: boolean): unknown {
  if (random.below(8) === 0) {
    const error = random.pick([new Error('Plain.'), new GraphQLError('Public.')]);
    if (mayThrow && random.below(3) === 0) raise(random.pick([error, 'text', undefined, { code: 1 }]));
    return random.pick([null, undefined, error, 'text', 1.5, {}, [], [[1]], true]);
  }
  const inner = getNullableType(type);
  if (isListType(inner)) {
    const items = Array.from({ length: random.below(4) }, () => {
      const own = new Random(random.bytes(8).toString('hex'));
      if (own.below(3) > 0) return valueOf(own, inner.ofType, false);
      const item = Promise.resolve().then(() => timed(own, () => valueOf(own, inner.ofType, true)));
      // The item may be nested in a value that no executor ever looks at.
      item.catch(() => undefined);
      return item;
    });
    return random.pick([items, items, new Set(items)]);
  }
  if (isLeafType(inner))
    return { String: 'é"', Boolean: false, Colour: 'RED' }[inner.name] ?? random.below(12);
  const name = isAbstractType(inner) ? random.pick(OBJECTS) : inner.name;
  return { kind: name, id: random.below(1000), ...(random.below(4) === 0 && { __typename: name }) };
}

export class ExtensionGenerator {
  private readonly random: Random;
  private aliases = 0;

  constructor(private readonly seed: string) {
    this.random = new Random(seed);
  }

  readonly extend: Extension = ({ builder: typed, types }) => {
    const { random } = this;
    const builder = typed as Untyped;
    const refs: Record<string, unknown> = {};
    const specOf = () => {
      const named = random.pick([...LEAVES, ...OBJECTS, ...ABSTRACTS]);
      const nullable = random.below(3) > 0;
      if (random.below(3) > 0) return { named, isList: false, nullable };
      return { named, isList: true, nullable: { list: nullable, items: random.below(2) > 0 } };
    };
    const fieldsOf =
      (names: string[], specs = names.map(specOf)) =>
      (t: Untyped) =>
        Object.fromEntries(
          specs.map(({ named, isList, nullable }, index) => {
            const type = refs[named] ?? named;
            const args = { n: t.arg.int({ defaultValue: 1 }) };
            return [
              names[index],
              t.field({ type: isList ? [type] : type, nullable, args, resolve: this.resolve }),
            ];
          }),
        );

    const odd = [undefined, null, NaN, new Date(0), { toJSON: (key: string) => key }, [undefined]];
    builder.scalarType('Odd', { serialize: (value: number) => (value in odd ? odd[value] : value) });
    refs.Colour = builder.enumType('Colour', { values: ['RED'] });
    for (const name of OBJECTS) refs[name] = builder.objectRef(name);
    const members = OBJECTS.map((name) => refs[name]);
    const { resolveType } = this;
    refs.Shaped = builder.interfaceRef('Shaped').implement({ resolveType, fields: fieldsOf(['genShared']) });
    refs.Resolved = builder.unionType('Resolved', { types: members, resolveType });
    refs.Guessed = builder.unionType('Guessed', { types: members });
    for (const name of OBJECTS) {
      const isTypeOf = random.below(4) > 0 ? this.isTypeOf(name) : undefined;
      (refs[name] as Untyped).implement({ interfaces: [refs.Shaped], isTypeOf, fields: fieldsOf(FIELDS) });
    }
    builder.queryFields(fieldsOf(FIELDS));
    builder.mutationFields(fieldsOf(FIELDS));
    builder.interfaceFields(types.Person, fieldsOf(FIELDS));
  };

  /** Puts half of the resolvers straight on the schema, so that the executor meets them with no wrapper between. */
  unwrapSome(schema: GraphQLSchema): void {
    for (const name of [...OBJECTS, 'Query', 'Mutation']) {
      const fields = (schema.getType(name) as Untyped).getFields();
      for (const field of FIELDS)
        if (this.random.below(2) === 0) fields[field].resolve = this.resolve.bind(undefined);
    }
  }

  /** It uses the variables `$n` and `$on`. */
  operation(schema: GraphQLSchema): string {
    const head = '($n: Int, $on: Boolean = true)';
    const always = 'gen0(n: $n) @include(if: $on)';
    const rootOf = (type: GraphQLNamedType) => {
      const first = getNamedType((type as Untyped).getFields().gen0.type);
      return `${always} ${this.selectionSet(schema, first, 1)} ${this.selections(schema, type, 0)}`;
    };
    if (this.random.below(4) === 0) return `mutation ${head} { ${rootOf(schema.getMutationType()!)} }`;
    const people = `people(first: 2) { nodes { cn ${this.selections(schema, schema.getType('Person')!, 2)} } }`;
    return `query ${head} { ${rootOf(schema.getQueryType()!)} ${this.random.below(3) === 0 ? people : ''} }`;
  }

  private selectionSet(schema: GraphQLSchema, type: GraphQLNamedType, depth: number): string {
    if (isLeafType(type)) return '';
    if (depth > 3) return '{ __typename }';
    const types = isObjectType(type) ? [type] : OBJECTS.map((name) => schema.getType(name)!);
    return `{ ${types.map((each) => `... on ${each.name} { ${this.selections(schema, each, depth)} }`).join(' ')} }`;
  }

  private selections(schema: GraphQLSchema, type: GraphQLNamedType, depth: number): string {
    const { random } = this;
    const fields = (type as Untyped).getFields();
    const names = Object.keys(fields).filter((name) => name === 'genShared' || FIELDS.includes(name));
    return Array.from({ length: 1 + random.below(3) }, () => {
      const name = random.pick(names);
      const rest = random.pick(['', '', '', '(n: 2)', '(n: $n)', '@include(if: $on)']);
      return `a${this.aliases++}: ${name} ${rest} ${this.selectionSet(schema, getNamedType(fields[name].type), depth + 1)}`;
    }).join(' ');
  }

  /** Choices depend on the position alone, so both executors meet the same behaviour whatever their order of calls. */
  private at(info: GraphQLResolveInfo, more: unknown): Random {
    return new Random(`${this.seed} ${responsePathAsArray(info.path)} ${more}`);
  }

  private readonly resolve = (_parent: unknown, args: { n: number }, ...rest: Untyped[]) => {
    const info: GraphQLResolveInfo = rest[1];
    const random = this.at(info, args.n++);
    return timed(random, () => valueOf(random, info.returnType, true));
  };

  private readonly resolveType = (value: Untyped, ...rest: Untyped[]) => {
    const random = this.at(rest[1], `resolveType ${value.id}`);
    return timed(random, () => {
      if (random.below(8) > 0) return value.kind;
      return random.pick([undefined, 'Query', 'Odd', 'Missing', 'Alpha', '']) ?? raise(new Error('Unsure.'));
    });
  };

  private isTypeOf(name: string) {
    return (value: Untyped, ...rest: Untyped[]) => {
      const random = this.at(rest[1], `${name} ${value.id}`);
      return timed(random, () =>
        random.below(20) === 0 ? raise(new Error('Unsure.')) : value.kind === name,
      );
    };
  }
}
