/**
 * Executes a planned query or mutation (GraphQL, section 6), with the answers that graphql-js would give.
 * Variables and arguments are coerced by graphql-js itself. Every abstract type must have a `resolveType`
 * that does not wait.
 */
import {
  type ExecutionResult,
  getArgumentValues,
  getVariableValues,
  type GraphQLError,
  type GraphQLObjectType,
  type GraphQLResolveInfo,
  isObjectType,
  locatedError,
  OperationTypeNode,
  responsePathAsArray,
} from 'graphql';
import type { MaybePromise } from '../../directory/maybe-promise.js';
import type { Plan, PlannedField, Shape, Variables } from './plan.js';

type Path = GraphQLResolveInfo['path'];
type Data = Record<string, unknown>;

const NO_ARGUMENTS = Object.freeze({});
const MOST_VARIABLE_ERRORS = 50;

/** Any alias is a safe key on it, `__proto__` too. V8 would keep `Object.create(null)` as a slow dictionary. */
// eslint-disable-next-line @typescript-eslint/no-extraneous-class -- its prototype is its purpose
class Fields {}
Object.setPrototypeOf(Fields.prototype, null);

export function execute(plan: Plan, given: Variables, context: unknown): MaybePromise<ExecutionResult> {
  const definitions = plan.operation.variableDefinitions ?? [];
  const { coerced, errors } = getVariableValues(plan.schema, definitions, given, {
    maxErrors: MOST_VARIABLE_ERRORS,
  });
  return errors ? { errors } : new Execution(plan, coerced, context).run();
}

class Execution {
  private readonly errors: GraphQLError[] = [];
  /** The places that an error has made null. Later errors beneath them are of data that nobody gets. */
  private nulled: Set<Path | undefined> | undefined;
  private arguments: Map<PlannedField, object> | undefined;

  constructor(
    private readonly plan: Plan,
    private readonly variables: Variables,
    private readonly context: unknown,
  ) {}

  run(): MaybePromise<ExecutionResult> {
    const { errors, plan } = this;
    const respond = (data: Data | null): ExecutionResult =>
      errors.length === 0 ? { data } : { errors, data };
    const fail = (error: unknown): ExecutionResult => respond(this.nullAt(undefined, error as GraphQLError));
    try {
      const fields = plan.rootFields(this.variables);
      const isMutation = plan.operation.operation === OperationTypeNode.MUTATION;
      const data = isMutation ? this.serially(fields) : this.fields(fields, undefined, undefined);
      return data instanceof Promise ? data.then(respond, fail) : respond(data);
    } catch (error) {
      return fail(error);
    }
  }

  private async serially(fields: readonly PlannedField[]): Promise<Data> {
    const data = new Fields() as Data;
    for (const field of fields) data[field.key] = await this.field(field, undefined, undefined);
    return data;
  }

  private fields(
    fields: readonly PlannedField[],
    source: unknown,
    path: Path | undefined,
  ): MaybePromise<Data> {
    const data = new Fields() as Data;
    let waits: Promise<unknown>[] | undefined;
    try {
      for (const field of fields) {
        const value = (data[field.key] = this.field(field, source, path));
        if (value instanceof Promise)
          (waits ??= []).push(value.then((settled: unknown) => (data[field.key] = settled)));
      }
    } catch (error) {
      if (!waits) throw error;
      return Promise.all(waits).finally(() => {
        throw error;
      }) as Promise<never>;
    }
    if (!waits) return data;
    return (waits.length === 1 && waits[0] ? waits[0] : Promise.all(waits)).then(() => data);
  }

  private field(field: PlannedField, source: unknown, prev: Path | undefined): unknown {
    const { plan } = this;
    const { definition, parentType, shape } = field;
    const path = { prev, key: field.key, typename: parentType.name };
    const info: GraphQLResolveInfo = {
      fieldName: definition.name,
      fieldNodes: field.nodes,
      returnType: definition.type,
      parentType,
      path,
      schema: plan.schema,
      fragments: plan.fragments,
      rootValue: undefined,
      operation: plan.operation,
      variableValues: this.variables,
    };
    let value: unknown;
    try {
      const args = definition.args.length === 0 ? NO_ARGUMENTS : this.argumentsOf(field);
      value = field.resolve(source, args, this.context, info);
    } catch (error) {
      return this.failed(field, shape, path, error);
    }
    return this.settle(field, shape, info, path, value);
  }

  /** They are the same for every parent. */
  private argumentsOf(field: PlannedField): object {
    let args = this.arguments?.get(field);
    if (!args) {
      args = getArgumentValues(field.definition, field.nodes[0], this.variables);
      (this.arguments ??= new Map()).set(field, args);
    }
    return args;
  }

  /** Completes a field or a list's item, which is where an error stops if it may be null. */
  private settle(
    field: PlannedField,
    shape: Shape,
    info: GraphQLResolveInfo,
    path: Path,
    value: unknown,
  ): unknown {
    try {
      if (value instanceof Promise) return this.later(field, shape, info, path, value);
      const completed = this.complete(field, shape, info, path, value);
      return completed instanceof Promise ? this.guarded(field, shape, path, completed) : completed;
    } catch (error) {
      return this.failed(field, shape, path, error);
    }
  }

  // These two are apart from `settle`, as V8 pays for a function's closures on every call.
  private later(
    field: PlannedField,
    shape: Shape,
    info: GraphQLResolveInfo,
    path: Path,
    value: Promise<unknown>,
  ): unknown {
    return value.then(
      (settled) => this.settle(field, shape, info, path, settled),
      (error: unknown) => this.failed(field, shape, path, error),
    );
  }

  private guarded(field: PlannedField, shape: Shape, path: Path, completed: Promise<unknown>): unknown {
    return completed.catch((error: unknown) => this.failed(field, shape, path, error));
  }

  private complete(
    field: PlannedField,
    shape: Shape,
    info: GraphQLResolveInfo,
    path: Path,
    value: unknown,
  ): unknown {
    if (value === null || value === undefined) {
      if (!shape.required) return null;
      throw new Error(`Cannot return null for non-nullable field ${info.parentType.name}.${info.fieldName}.`);
    }
    if (typeof value === 'object' && value instanceof Error) throw value;
    if (shape.leaf) return shape.leaf.serialize(value);
    if (shape.item) return this.items(field, shape.item, info, path, value as Iterable<unknown>);
    const name =
      shape.object?.name ??
      (shape.abstract?.resolveType?.(value, this.context, info, shape.abstract) as string);
    const fields =
      field.selections.get(name) ?? this.plan.subfields(field, this.typeNamed(name, shape), this.variables);
    return this.fields(fields, value, path);
  }

  private items(
    field: PlannedField,
    shape: Shape,
    info: GraphQLResolveInfo,
    prev: Path,
    values: Iterable<unknown>,
  ): unknown {
    const items: unknown[] = [];
    let waits = false;
    try {
      for (const value of values) {
        const item = this.settle(field, shape, info, { prev, key: items.length, typename: undefined }, value);
        waits ||= item instanceof Promise;
        items.push(item);
      }
    } catch (error) {
      // Nobody will wait for the earlier items, and a failure of theirs must not go unhandled.
      if (waits) void Promise.allSettled(items);
      throw error;
    }
    return waits ? Promise.all(items) : items;
  }

  private typeNamed(name: string, { object, abstract }: Shape): GraphQLObjectType {
    const { schema } = this.plan;
    const type = object ?? schema.getType(name);
    if (isObjectType(type) && (!abstract || schema.isSubType(abstract, type))) return type;
    throw new Error(`A value of ${String(abstract)} was resolved to ${name}, which is not one of its types.`);
  }

  /** GraphQL, section 6.4.4: where null is not allowed, the error goes up to the parent. */
  private failed(field: PlannedField, shape: Shape, path: Path, cause: unknown): null {
    const error = locatedError(cause, field.nodes, responsePathAsArray(path));
    if (shape.required) throw error;
    return this.nullAt(path, error);
  }

  private nullAt(path: Path | undefined, error: GraphQLError): null {
    this.nulled ??= new Set();
    for (let place = path; !this.nulled.has(place); place = place.prev) {
      if (place !== undefined) continue;
      this.nulled.add(path);
      this.errors.push(error);
      break;
    }
    return null;
  }
}
