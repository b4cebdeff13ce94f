/** The `info` argument of resolvers, `resolveType` and `isTypeOf`. */
import type { GraphQLResolveInfo } from 'graphql';
import type { Variables } from './values.js';
import type { Plan, PlannedField } from './plan.js';

// PERF: these are classes because V8 allocates all of an object literal's instances in the old generation
// once many of them have outlived a wait. `declare` keeps a property from being initialised twice.

/** A position in the response. */
export class Path {
  declare readonly prev: Path | undefined;
  declare readonly key: string | number;
  declare readonly typename: string | undefined;

  constructor(prev: Path | undefined, key: string | number, typename: string | undefined) {
    this.prev = prev;
    this.key = key;
    this.typename = typename;
  }
}

/** Has the same own properties as graphql-js's `info`, so a resolver may spread it. */
export class ResolveInfo implements GraphQLResolveInfo {
  declare readonly fieldName: string;
  declare readonly fieldNodes: GraphQLResolveInfo['fieldNodes'];
  declare readonly returnType: GraphQLResolveInfo['returnType'];
  declare readonly parentType: GraphQLResolveInfo['parentType'];
  declare readonly path: Path;
  declare readonly schema: GraphQLResolveInfo['schema'];
  declare readonly fragments: GraphQLResolveInfo['fragments'];
  declare readonly rootValue: undefined;
  declare readonly operation: GraphQLResolveInfo['operation'];
  declare readonly variableValues: Variables;
  readonly #field: PlannedField;

  constructor(plan: Plan, field: PlannedField, path: Path, variables: Variables) {
    this.#field = field;
    this.fieldName = field.definition.name;
    this.fieldNodes = field.nodes;
    this.returnType = field.definition.type;
    this.parentType = field.parentType;
    this.path = path;
    this.schema = plan.schema;
    this.fragments = plan.fragments;
    this.rootValue = undefined;
    this.operation = plan.operation;
    this.variableValues = variables;
  }

  get plannedField(): PlannedField {
    return this.#field;
  }
}
