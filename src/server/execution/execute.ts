/**
 * Executes a planned query or mutation (GraphQL, section 6), and writes the JSON of the answer that graphql-js
 * would give. Every abstract type must have a `resolveType` that does not wait.
 */
import {
  type ExecutionResult,
  type GraphQLError,
  type GraphQLObjectType,
  type GraphQLResolveInfo,
  isObjectType,
  locatedError,
  OperationTypeNode,
  responsePathAsArray,
} from 'graphql';
import type { MaybePromise } from '../../directory/maybe-promise.js';
import type { Entry } from '../../ldap/entry.js';
import type { ArgumentCoercer, Variables } from './inputs.js';
import { type Bytes, Json, JsonWriter, Literal } from './json.js';
import { LARGEST_ANSWER } from './limits.js';
import type { Plan, PlannedField, Shape } from './plan.js';

/** A class, as V8 moves a literal's objects to the old generation for good once many have outlived a wait. */
class Path {
  constructor(
    readonly prev: Path | undefined,
    readonly key: string | number,
    readonly typename: string | undefined,
  ) {}
}

/** Undefined: the value has been written. One that has to wait leaves nothing in the writer. */
type Later = Promise<Bytes> | undefined;

export type Result = ExecutionResult<Json>;

const NO_ARGUMENTS = Object.freeze({});
const NULL = new Literal('null');
const COMMA = new Literal(',');
const LIST_START = new Literal('[');
const LIST_END = new Literal(']');
const OBJECT_END = new Literal('}');
const EMPTY_OBJECT = new Literal('{}');

const out = new JsonWriter();

/** `onOverflow`: the answer has passed `LARGEST_ANSWER`. What is left of it is not JSON, and must not be sent. */
export function execute(
  plan: Plan,
  given: Variables,
  context: unknown,
  onOverflow: () => void,
): MaybePromise<Result> {
  const { coerced, errors } = plan.coerceVariables(given);
  return coerced ? new Execution(plan, coerced, context, onOverflow).run() : { errors };
}

/**
 * The methods that each value goes through hold no closure, as V8 pays for a function's closures on every call.
 * What waits is left to others.
 */
class Execution {
  private readonly errors: GraphQLError[] = [];
  /** The places that an error has made null. Later errors beneath them are of data that nobody gets. */
  private nulled: Set<Path | undefined> | undefined;
  private arguments: Map<ArgumentCoercer, object> | undefined;
  /** The bytes that have left the writer. */
  private taken = 0;

  constructor(
    private readonly plan: Plan,
    private readonly variables: Variables,
    private readonly context: unknown,
    private readonly onOverflow: () => void,
  ) {}

  run(): MaybePromise<Result> {
    const { errors, plan } = this;
    const start = out.size;
    const respond = (bytes: Bytes): Result =>
      errors.length === 0 ? { data: new Json(bytes) } : { errors, data: new Json(bytes) };
    const fail = (error: unknown): Result => {
      this.noteError(undefined, error as GraphQLError);
      return { errors, data: null };
    };
    try {
      const fields = plan.rootFields(this.variables);
      const isMutation = plan.operation.operation === OperationTypeNode.MUTATION;
      const later = isMutation ? this.serially(fields) : this.fields(fields, undefined, undefined);
      return later ? later.then(respond, fail) : respond(this.take(start));
    } catch (error) {
      out.drop(start);
      return fail(error);
    }
  }

  private async serially(fields: readonly PlannedField[]): Promise<Bytes> {
    let bytes = '';
    for (const field of fields) {
      const start = out.size;
      bytes += field.lead.text + (await (this.field(field, undefined, undefined) ?? this.take(start)));
    }
    return fields.length === 0 ? '{}' : `${bytes}}`;
  }

  private fields(fields: readonly PlannedField[], source: unknown, path: Path | undefined): Later {
    const start = out.size;
    let parts: Parts | undefined;
    try {
      for (const field of fields) {
        out.literal(field.lead);
        if (field.stored && (source as Entry).writeLone(field.stored.finder, field.stored.longest, out))
          continue;
        const later = this.field(field, source, path);
        if (later) parts = Parts.add(parts, this.take(start), later);
      }
    } catch (error) {
      if (!parts) throw error;
      out.drop(start);
      return parts.failWith(error);
    }
    out.literal(fields.length === 0 ? EMPTY_OBJECT : OBJECT_END);
    return parts?.join(this.take(start));
  }

  private field(field: PlannedField, source: unknown, prev: Path | undefined): Later {
    const path = new Path(prev, field.key, field.parentType.name);
    let value: unknown;
    try {
      const args = field.coerceArguments ? this.argumentsOf(field.coerceArguments) : NO_ARGUMENTS;
      const info = field.takesInfo ? this.infoOf(field, path) : undefined;
      value = field.resolve(source, args, this.context, info as GraphQLResolveInfo);
    } catch (error) {
      this.failed(field, field.shape, path, error);
      out.literal(NULL);
      return undefined;
    }
    return this.settle(field, field.shape, path, value);
  }

  /** They are the same for every parent. */
  private argumentsOf(coerce: ArgumentCoercer): object {
    let args = this.arguments?.get(coerce);
    if (!args) {
      args = coerce(this.variables);
      (this.arguments ??= new Map()).set(coerce, args);
    }
    return args;
  }

  /** `place` is the field's, or that of an item of it. */
  private infoOf({ definition, nodes, parentType }: PlannedField, place: Path): GraphQLResolveInfo {
    const { schema, fragments, operation } = this.plan;
    let path = place;
    while (typeof path.key === 'number' && path.prev) path = path.prev;
    return {
      fieldName: definition.name,
      fieldNodes: nodes,
      returnType: definition.type,
      parentType,
      path,
      schema,
      fragments,
      rootValue: undefined,
      operation,
      variableValues: this.variables,
    };
  }

  /** Completes a field or a list's item, which is where an error stops if it may be null. */
  private settle(field: PlannedField, shape: Shape, path: Path, value: unknown): Later {
    if (value instanceof Promise) return this.later(field, shape, path, value);
    const start = out.size;
    try {
      const later = this.complete(field, shape, path, value);
      // What fails beneath a value is located already, so it passes through one that cannot be null.
      return later && !shape.required ? this.guarded(field, shape, path, later) : later;
    } catch (error) {
      out.drop(start);
      this.failed(field, shape, path, error);
      out.literal(NULL);
      return undefined;
    }
  }

  private later(field: PlannedField, shape: Shape, path: Path, value: Promise<unknown>): Later {
    return value.then(
      (settled) => {
        const start = out.size;
        return this.settle(field, shape, path, settled) ?? this.take(start);
      },
      (error: unknown) => this.failed(field, shape, path, error),
    );
  }

  private guarded(field: PlannedField, shape: Shape, path: Path, later: Promise<Bytes>): Later {
    return later.catch((error: unknown) => this.failed(field, shape, path, error));
  }

  private complete(field: PlannedField, shape: Shape, path: Path, value: unknown): Later {
    if (value === null || value === undefined) {
      if (shape.required) throw nullError(field);
      out.literal(NULL);
      return undefined;
    }
    if (typeof value === 'object' && value instanceof Error) throw value;
    if (shape.leaf) {
      out.value(shape.leaf.serialize(value));
      return undefined;
    }
    if (shape.item) return this.items(field, shape.item, path, value as Iterable<unknown>);
    const name = shape.object?.name ?? this.typeOf(field, shape, path, value);
    if (name !== field.lastType || !field.lastSelection) {
      field.lastSelection =
        field.selections.get(name) ?? this.plan.subfields(field, this.typeNamed(name, shape), this.variables);
      field.lastType = name;
    }
    return this.fields(field.lastSelection, value, path);
  }

  private items(field: PlannedField, shape: Shape, prev: Path, values: Iterable<unknown>): Later {
    const start = out.size;
    let parts: Parts | undefined;
    let key = 0;
    out.literal(LIST_START);
    try {
      for (const value of values) {
        if (this.overflows(out.size)) break;
        if (key > 0) out.literal(COMMA);
        const later = this.settle(field, shape, new Path(prev, key++, undefined), value);
        if (later) parts = Parts.add(parts, this.take(start), later);
      }
    } catch (error) {
      parts?.abandon();
      throw error;
    }
    out.literal(LIST_END);
    return parts?.join(this.take(start));
  }

  private take(start: number): Bytes {
    const length = out.size - start;
    if (this.overflows(length)) out.drop(start);
    else this.taken += length;
    return out.take(start);
  }

  private overflows(more: number): boolean {
    if (this.taken + more <= LARGEST_ANSWER) return false;
    this.taken = Infinity;
    this.onOverflow();
    return true;
  }

  private typeOf(
    field: PlannedField,
    { abstract, typeTakesInfo }: Shape,
    path: Path,
    value: unknown,
  ): string {
    const info = typeTakesInfo ? this.infoOf(field, path) : undefined;
    return abstract?.resolveType?.(value, this.context, info as GraphQLResolveInfo, abstract) as string;
  }

  private typeNamed(name: string, { object, abstract }: Shape): GraphQLObjectType {
    const { schema } = this.plan;
    const type = object ?? schema.getType(name);
    if (isObjectType(type) && (!abstract || schema.isSubType(abstract, type))) return type;
    throw new Error(`A value of ${String(abstract)} was resolved to ${name}, which is not one of its types.`);
  }

  /** GraphQL, section 6.4.4: where null is not allowed, the error goes up to the parent. */
  private failed(field: PlannedField, shape: Shape, path: Path, cause: unknown): Bytes {
    const error = locatedError(cause, field.nodes, responsePathAsArray(path));
    if (shape.required) throw error;
    this.noteError(path, error);
    return 'null';
  }

  private noteError(path: Path | undefined, error: GraphQLError): void {
    this.nulled ??= new Set();
    for (let place = path; !this.nulled.has(place); place = place.prev) {
      if (place !== undefined) continue;
      this.nulled.add(path);
      this.errors.push(error);
      break;
    }
  }
}

function nullError({ parentType, definition }: PlannedField): Error {
  return new Error(`Cannot return null for non-nullable field ${parentType.name}.${definition.name}.`);
}

/** An object or list of which some values have to wait. */
class Parts {
  /** `written` is what comes before each of those values. */
  private constructor(
    private readonly written: Bytes[],
    private readonly awaited: Promise<Bytes>[],
  ) {}

  static add(parts: Parts | undefined, written: Bytes, awaited: Promise<Bytes>): Parts {
    parts?.written.push(written);
    parts?.awaited.push(awaited);
    return parts ?? new Parts([written], [awaited]);
  }

  /** Fails as soon as one of the values does. */
  join(end: Bytes): Promise<Bytes> {
    const { written, awaited } = this;
    const append = (bytes: Bytes, value: Bytes, index: number): Bytes =>
      bytes + (written[index] as Bytes) + value;
    return awaited.length === 1 && awaited[0]
      ? awaited[0].then((value) => append('', value, 0) + end)
      : Promise.all(awaited).then((values) => values.reduce(append, '') + end);
  }

  /** The fields that have begun may yet have errors of their own to tell. */
  failWith(error: unknown): Promise<never> {
    return Promise.all(this.awaited).finally(() => {
      throw error;
    }) as Promise<never>;
  }

  /** Nobody will wait for the values, and a failure of theirs must not go unhandled. */
  abandon(): void {
    void Promise.allSettled(this.awaited);
  }
}
