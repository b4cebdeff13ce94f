/**
 * Executes a planned query or mutation (GraphQL, section 6), and writes the JSON of the response that graphql-js
 * would give. It chains promises as graphql-js does, so that it reports the same errors in the same order.
 */
import {
  defaultFieldResolver,
  defaultTypeResolver,
  type ExecutionResult,
  type GraphQLAbstractType,
  type GraphQLError,
  type GraphQLLeafType,
  locatedError,
  OperationTypeNode,
  responsePathAsArray,
} from 'graphql';
import type { MaybePromise } from '../common/maybe-promise.js';
import type { Entry } from '../ldap/entry.js';
import {
  ensureValidRuntimeType,
  isTypeOfError,
  notIterableError,
  nullError,
  serializedToNullError,
} from './completion-errors.js';
import type { ArgumentCoercer, Variables } from './values.js';
import { type Bytes, Json, JsonWriter, Literal } from './json-writer.js';
import { MAX_RESPONSE_BYTES } from '../server/pipeline/limits.js';
import type { MutationGuard } from '../server/pipeline/mutation-guard.js';
import { PartialJson } from './partial-json.js';
import type { Plan, PlannedField, AttributeList, OutputTypePlan } from './plan.js';
import { Path, ResolveInfo } from './resolve-info.js';

/** Undefined: the value has been written. One that has to wait leaves nothing in the writer. */
type Later = Promise<Bytes> | undefined;

export type JsonExecutionResult = ExecutionResult<Json>;

export interface ExecutionOptions {
  /** Called when the response has passed `MAX_RESPONSE_BYTES`. What is left of it is not JSON, and must not be sent. */
  readonly onOverflow: () => void;
  /** For a mutation only. */
  readonly guard?: MutationGuard;
}

const NULL = new Literal('null');
const COMMA = new Literal(',');
const LIST_START = new Literal('[');
const LIST_END = new Literal(']');
const OBJECT_END = new Literal('}');
const EMPTY_OBJECT = new Literal('{}');

const out = new JsonWriter();

export function execute(
  plan: Plan,
  given: Variables,
  context: unknown,
  options: ExecutionOptions,
): MaybePromise<JsonExecutionResult> {
  const { coerced, errors } = plan.coerceVariables(given);
  return coerced ? new Execution(plan, coerced, context, options).run() : { errors };
}

/**
 * PERF: the methods that every value goes through hold no closure, as V8 allocates a function's closure context on
 * every call. The methods named `…Later` hold them instead.
 */
class Execution {
  private readonly errors: GraphQLError[] = [];
  /** The positions that an error has made null. Later errors beneath them are not reported. */
  private nulled: Set<Path | undefined> | undefined;
  private arguments: Map<ArgumentCoercer, object> | undefined;
  /** The bytes that have left the writer. */
  private taken = 0;

  constructor(
    private readonly plan: Plan,
    private readonly variables: Variables,
    private readonly context: unknown,
    private readonly options: ExecutionOptions,
  ) {}

  run(): MaybePromise<JsonExecutionResult> {
    const { errors, plan } = this;
    // Not zero if a resolver of another operation has started this one.
    const start = out.size;
    const respond = (bytes: Bytes): JsonExecutionResult =>
      errors.length === 0 ? { data: new Json(bytes) } : { errors, data: new Json(bytes) };
    const fail = (error: unknown): JsonExecutionResult => {
      this.addError(undefined, error as GraphQLError);
      return { errors, data: null };
    };
    try {
      const fields = plan.rootFields(this.variables);
      const isMutation = plan.operation.operation === OperationTypeNode.MUTATION;
      const later = isMutation
        ? this.executeFieldsSerially(fields)
        : this.executeFields(fields, undefined, undefined);
      return later ? later.then(respond, fail) : respond(this.take(start));
    } catch (error) {
      out.drop(start);
      return fail(error);
    }
  }

  private async executeFieldsSerially(fields: readonly PlannedField[]): Promise<Bytes> {
    const members: Bytes[] = [];
    for (const field of fields) {
      const value = await this.executeMutationField(field);
      out.assertEmpty();
      if (value !== undefined) members.push(`"${field.key}":${value}`);
    }
    return `{${members.join()}}`;
  }

  /** Undefined: a limit has stopped a non-null field. It is left out, as its null would take the other results along. */
  private async executeMutationField(field: PlannedField): Promise<Bytes | undefined> {
    const { errors } = this;
    const { guard } = this.options;
    const withoutResult = (error: unknown): Bytes | undefined => {
      if (error) errors.push(locatedError(error, field.nodes, [field.key]));
      return field.shape.required ? undefined : 'null';
    };
    const refusal = guard?.beforeField();
    if (refusal) return withoutResult(refusal);

    const earlierErrors = errors.length;
    const start = out.size;
    try {
      const value = await (this.executeField(field, undefined, undefined) ?? this.take(start));
      if (!guard?.isTooLarge) return value;
    } catch (error) {
      if (!guard || (!guard.isTooLarge && !guard.isAborted)) throw error;
      if (!guard.isTooLarge) return withoutResult(error);
    }
    // Past the limit resolvers return null without reading, so neither the value nor its errors are true.
    errors.length = earlierErrors;
    return withoutResult(guard.reportTooLarge(field.key));
  }

  private executeFields(fields: readonly PlannedField[], source: unknown, path: Path | undefined): Later {
    const start = out.size;
    // An extension may return anything for an entry. PERF: `instanceof` costs more than looking for the method.
    const entry = source as Partial<Entry>;
    let partial: PartialJson | undefined;
    try {
      for (const field of fields) {
        out.literal(field.jsonPrefix);
        const { stored } = field;
        if (
          stored &&
          field.definition.resolve === field.builtInResolve &&
          entry.writeSingleValue?.(stored.indexCache, stored.longest, out)
        ) {
          continue;
        }
        const later = this.executeField(field, source, path);
        if (later) partial = PartialJson.add(partial, this.take(start), later);
      }
    } catch (error) {
      if (!partial) throw error;
      out.drop(start);
      return partial.failObject(error);
    }
    out.literal(fields.length === 0 ? EMPTY_OBJECT : OBJECT_END);
    return partial?.endObject(this.take(start));
  }

  private executeField(field: PlannedField, source: unknown, prev: Path | undefined): Later {
    const path = new Path(prev, field.key, field.parentType.name);
    const info = new ResolveInfo(this.plan, field, path, this.variables);
    // Read on every call, as an application may replace a resolver after the operation was planned.
    const resolve = field.definition.resolve ?? defaultFieldResolver;
    let value: unknown;
    try {
      value = resolve(source, this.argumentsOf(field), this.context, info);
    } catch (error) {
      this.handleFieldError(info, field.shape, path, error);
      out.literal(NULL);
      return undefined;
    }
    return this.completePosition(info, field.shape, path, value);
  }

  /** PERF: built-in resolvers never change their arguments, so theirs are coerced once for all parents. */
  private argumentsOf({ coerceArguments, definition, builtInResolve }: PlannedField): object {
    if (!coerceArguments) return {};
    if (!builtInResolve || definition.resolve !== builtInResolve) return coerceArguments(this.variables);
    let args = this.arguments?.get(coerceArguments);
    if (!args) {
      args = coerceArguments(this.variables);
      (this.arguments ??= new Map()).set(coerceArguments, args);
    }
    return args;
  }

  /** Completes a field or a list's item. An error stops here if the position may be null. */
  private completePosition(info: ResolveInfo, shape: OutputTypePlan, path: Path, value: unknown): Later {
    const start = out.size;
    try {
      const later = isThenable(value)
        ? this.completeValueLater(info, shape, path, value)
        : this.completeValue(info, shape, path, value);
      return later && this.handleFieldErrorLater(info, shape, path, later);
    } catch (error) {
      out.drop(start);
      this.handleFieldError(info, shape, path, error);
      out.literal(NULL);
      return undefined;
    }
  }

  private completeValue(info: ResolveInfo, shape: OutputTypePlan, path: Path, value: unknown): Later {
    if (value === null || value === undefined) {
      if (shape.required) throw nullError(info);
      out.literal(NULL);
      return undefined;
    }
    if (typeof value === 'object' && value instanceof Error) throw value;
    if (shape.leaf) return this.completeLeaf(shape.leaf, path, value);
    if (shape.item) return this.completeList(info, shape.item, path, value);
    if (shape.abstract) return this.completeAbstract(info, shape.abstract, path, value);
    return this.completeObject(info, this.attributeListOf(info, shape.object?.name, value), path, value);
  }

  private completeValueLater(
    info: ResolveInfo,
    shape: OutputTypePlan,
    path: Path,
    value: PromiseLike<unknown>,
  ): Later {
    return this.resumeAfter(value, path, (settled) => this.completeValue(info, shape, path, settled));
  }

  private completeLeaf(type: GraphQLLeafType, path: Path, value: unknown): Later {
    const serialized: unknown = type.serialize(value);
    if (isThenable(serialized)) return this.completeLeafLater(type, path, value, serialized);
    writeLeaf(type, path, value, serialized);
    return undefined;
  }

  private completeLeafLater(
    type: GraphQLLeafType,
    path: Path,
    value: unknown,
    serialized: PromiseLike<unknown>,
  ): Later {
    return this.resumeAfter(serialized, path, (settled) => {
      writeLeaf(type, path, value, settled);
      return undefined;
    });
  }

  private completeList(info: ResolveInfo, shape: OutputTypePlan, prev: Path, values: unknown): Later {
    if (!isIterableObject(values)) throw notIterableError(info);
    const start = out.size;
    let partial: PartialJson | undefined;
    let key = 0;
    out.literal(LIST_START);
    try {
      for (const value of values) {
        if (this.overflows(out.size)) {
          ignoreRejections(values, shape);
          break;
        }
        if (key > 0) out.literal(COMMA);
        const later = this.completePosition(info, shape, new Path(prev, key++, undefined), value);
        if (later) partial = PartialJson.add(partial, this.take(start), later);
      }
    } catch (error) {
      partial?.abandon();
      ignoreRejections(values, shape);
      throw error;
    }
    out.literal(LIST_END);
    return partial?.endList(this.take(start));
  }

  private completeAbstract(info: ResolveInfo, type: GraphQLAbstractType, path: Path, value: unknown): Later {
    const resolveType = type.resolveType ?? defaultTypeResolver;
    const name = resolveType(value, this.context, info, type);
    return isThenable(name)
      ? this.completeAbstractLater(info, name, path, value)
      : this.completeObject(info, this.attributeListOf(info, name, value), path, value);
  }

  private completeAbstractLater(
    info: ResolveInfo,
    name: PromiseLike<unknown>,
    path: Path,
    value: unknown,
  ): Later {
    return this.resumeAfter(name, path, (settled) =>
      this.completeObject(info, this.attributeListOf(info, settled, value), path, value),
    );
  }

  /** What the field selects of `value`, whose type is said to have this name. */
  private attributeListOf(info: ResolveInfo, name: unknown, value: unknown): AttributeList {
    const field = info.plannedField;
    const { lastSelection, namedType } = field;
    if (lastSelection && lastSelection.type.name === name) return lastSelection;
    let attributeList = field.selections.get(name);
    if (!attributeList) {
      const type = namedType.abstract
        ? ensureValidRuntimeType(name, namedType.abstract, value, info)
        : (namedType.object as AttributeList['type']);
      attributeList = this.plan.subfields(field, type, this.variables);
    }
    return (field.lastSelection = attributeList);
  }

  private completeObject(info: ResolveInfo, attributeList: AttributeList, path: Path, value: unknown): Later {
    const { type, fields } = attributeList;
    if (type.isTypeOf) {
      const isTypeOf = type.isTypeOf(value, this.context, info);
      if (isThenable(isTypeOf)) return this.completeObjectLater(isTypeOf, attributeList, path, value);
      if (!isTypeOf) throw isTypeOfError(type, value);
    }
    return this.executeFields(fields, value, path);
  }

  private completeObjectLater(
    isTypeOf: PromiseLike<unknown>,
    { type, fields }: AttributeList,
    path: Path,
    value: unknown,
  ): Later {
    return this.resumeAfter(isTypeOf, path, (settled) => {
      if (!settled) throw isTypeOfError(type, value);
      return this.executeFields(fields, value, path);
    });
  }

  /** Calls `write` with the awaited value, and resolves to the JSON that it wrote. */
  private resumeAfter(awaited: PromiseLike<unknown>, path: Path, write: (settled: unknown) => Later): Later {
    const resume = (settled: unknown): MaybePromise<Bytes> => {
      out.assertEmpty();
      try {
        return write(settled) ?? this.take(0);
      } catch (error) {
        out.drop(0);
        throw error;
      }
    };
    // A thenable may call back at once, while the writer is in use. A native promise never does.
    const promise = Promise.resolve(awaited);
    return this.options.guard?.untilDeadline(promise, resume, !path.prev) ?? promise.then(resume);
  }

  private take(start: number): Bytes {
    const length = out.size - start;
    if (this.overflows(length)) out.drop(start);
    else this.taken += length;
    return out.take(start);
  }

  private overflows(more: number): boolean {
    if (this.taken + more <= MAX_RESPONSE_BYTES) return false;
    this.taken = Infinity;
    this.options.onOverflow();
    return true;
  }

  /** GraphQL, section 6.4.4: where null is not allowed, the error goes up to the parent. */
  private handleFieldError(info: ResolveInfo, shape: OutputTypePlan, path: Path, cause: unknown): Bytes {
    const error = locatedError(cause, info.fieldNodes, responsePathAsArray(path));
    if (shape.required) throw error;
    this.addError(path, error);
    return 'null';
  }

  private handleFieldErrorLater(
    info: ResolveInfo,
    shape: OutputTypePlan,
    path: Path,
    later: Promise<Bytes>,
  ): Later {
    return later.then(undefined, (error: unknown) => this.handleFieldError(info, shape, path, error));
  }

  private addError(path: Path | undefined, error: GraphQLError): void {
    this.nulled ??= new Set();
    for (let place = path; !this.nulled.has(place); place = place.prev) {
      if (place !== undefined) continue;
      this.nulled.add(path);
      this.errors.push(error);
      break;
    }
  }
}

function writeLeaf(type: GraphQLLeafType, path: Path, value: unknown, serialized: unknown): void {
  if (serialized === null || serialized === undefined) throw serializedToNullError(type, value, serialized);
  out.value(serialized, path.key);
}

function isThenable(value: unknown): value is PromiseLike<unknown> {
  if (typeof value === 'object' ? value === null : typeof value !== 'function') return false;
  return typeof (value as Partial<PromiseLike<unknown>>).then === 'function';
}

function isIterableObject(value: unknown): value is Iterable<unknown> {
  if (Array.isArray(value)) return true;
  return typeof value === 'object' && typeof (value as Iterable<unknown>)[Symbol.iterator] === 'function';
}

/** For a list that is given up half-way: an unhandled rejection among its other items would end the process. */
function ignoreRejections(values: unknown, itemShape: OutputTypePlan | undefined): void {
  if (!itemShape || !(Array.isArray(values) || values instanceof Set)) return;
  const ignoreWithin = (item: unknown): void => ignoreRejections(item, itemShape.item);
  for (const item of values) {
    if (item instanceof Promise) item.then(ignoreWithin, () => undefined);
    else ignoreWithin(item);
  }
}
