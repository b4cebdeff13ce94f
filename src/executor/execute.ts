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
import {
  ensureValidRuntimeType,
  isTypeOfError,
  notIterableError,
  nullError,
  serializedToNullError,
} from './completion-errors.js';
import type { ArgumentCoercer, Variables } from './values.js';
import { type Bytes, BytesBuilder, Json, JsonWriter, Literal } from './json-writer.js';
import { PartialJson } from './partial-json.js';
import type { Plan, PlannedField, PlannedSelection, OutputTypePlan } from './plan.js';
import { Path, ResolveInfo } from './resolve-info.js';

/**
 * The outcome of completing a value. Undefined means that its JSON is in the writer already. A value that has to
 * wait leaves nothing in the writer, and gives a promise of its JSON.
 */
type PendingJson = Promise<Bytes> | undefined;

export type JsonExecutionResult = ExecutionResult<Json>;

export interface ExecutionOptions {
  readonly maxBytes: number;
  /** Called when the response has passed `maxBytes`. The result's data is then not JSON, and must not be sent. */
  readonly onOverflow: () => void;
}

const NULL = new Literal('null');
const COMMA = new Literal(',');
const LIST_START = new Literal('[');
const LIST_END = new Literal(']');
const OBJECT_END = new Literal('}');
const EMPTY_OBJECT = new Literal('{}');

/** All executions share it: see `JsonWriter`. */
const out = new JsonWriter();

export function execute(
  plan: Plan,
  rawVariables: Variables,
  context: unknown,
  options: ExecutionOptions,
): MaybePromise<JsonExecutionResult> {
  const { coerced, errors } = plan.coerceVariables(rawVariables);
  return coerced ? new Execution(plan, coerced, context, options).executeOperation() : { errors };
}

/**
 * PERF: the methods that every value goes through hold no closure, as V8 allocates a function's closure context on
 * every call. The methods named `…Async` hold them instead.
 */
class Execution {
  private readonly errors: GraphQLError[] = [];
  /** The positions that an error has made null. Further errors beneath them are not reported. */
  private nulledPaths: Set<Path | undefined> | undefined;
  private coercedArguments: Map<ArgumentCoercer, object> | undefined;
  /** How many bytes this execution has taken out of the writer. */
  private takenBytes = 0;

  constructor(
    private readonly plan: Plan,
    private readonly variables: Variables,
    private readonly context: unknown,
    private readonly options: ExecutionOptions,
  ) {}

  executeOperation(): MaybePromise<JsonExecutionResult> {
    const { errors, plan } = this;
    // Not zero if a resolver of another operation has started this one.
    const start = out.size;
    const buildResponse = (bytes: Bytes): JsonExecutionResult =>
      errors.length === 0 ? { data: new Json(bytes) } : { errors, data: new Json(bytes) };
    const fail = (error: unknown): JsonExecutionResult => {
      this.addError(undefined, error as GraphQLError);
      return { errors, data: null };
    };
    try {
      const fields = plan.rootFields(this.variables);
      const isMutation = plan.operation.operation === OperationTypeNode.MUTATION;
      const pending = isMutation
        ? this.executeFieldsSerially(fields)
        : this.executeFields(fields, undefined, undefined);
      return pending ? pending.then(buildResponse, fail) : buildResponse(this.take(start));
    } catch (error) {
      out.drop(start);
      return fail(error);
    }
  }

  private async executeFieldsSerially(fields: readonly PlannedField[]): Promise<Bytes> {
    const json = new BytesBuilder();
    for (const field of fields) {
      const start = out.size;
      const value = await (this.executeField(field, undefined, undefined) ?? this.take(start));
      out.assertEmpty();
      json.add(field.jsonPrefix.text).add(value);
    }
    return json.add(fields.length === 0 ? '{}' : '}').finish();
  }

  private executeFields(
    fields: readonly PlannedField[],
    source: unknown,
    path: Path | undefined,
  ): PendingJson {
    const start = out.size;
    let partial: PartialJson | undefined;
    try {
      for (const field of fields) {
        out.literal(field.jsonPrefix);
        const { directWriter } = field;
        if (
          directWriter &&
          field.definition.resolve === field.builtInResolve &&
          directWriter.write(source, out)
        ) {
          continue;
        }
        const pending = this.executeField(field, source, path);
        if (pending) partial = PartialJson.add(partial, this.take(start), pending);
      }
    } catch (error) {
      if (!partial) throw error;
      out.drop(start);
      return partial.failObject(error);
    }
    out.literal(fields.length === 0 ? EMPTY_OBJECT : OBJECT_END);
    return partial?.endObject(this.take(start));
  }

  private executeField(field: PlannedField, source: unknown, prev: Path | undefined): PendingJson {
    const path = new Path(prev, field.key, field.parentType.name);
    const info = new ResolveInfo(this.plan, field, path, this.variables);
    // Read on every call, as an application may replace a resolver after the operation was planned.
    const resolve = field.definition.resolve ?? defaultFieldResolver;
    let value: unknown;
    try {
      value = resolve(source, this.getArgumentValues(field), this.context, info);
    } catch (error) {
      this.handleFieldError(info, field.returnType, path, error);
      out.literal(NULL);
      return undefined;
    }
    return this.completeCatchingErrors(info, field.returnType, path, value);
  }

  /** PERF: built-in resolvers never change their arguments, so theirs are coerced once for all parents. */
  private getArgumentValues({ coerceArguments, definition, builtInResolve }: PlannedField): object {
    if (!coerceArguments) return {};
    if (!builtInResolve || definition.resolve !== builtInResolve) return coerceArguments(this.variables);
    let args = this.coercedArguments?.get(coerceArguments);
    if (!args) {
      args = coerceArguments(this.variables);
      (this.coercedArguments ??= new Map()).set(coerceArguments, args);
    }
    return args;
  }

  /** Completes a field or a list item. An error becomes a null here if the type is nullable, and else propagates. */
  private completeCatchingErrors(
    info: ResolveInfo,
    type: OutputTypePlan,
    path: Path,
    value: unknown,
  ): PendingJson {
    const start = out.size;
    try {
      const pending = isThenable(value)
        ? this.completeValueAsync(info, type, path, value)
        : this.completeValue(info, type, path, value);
      return pending && this.handleFieldErrorAsync(info, type, path, pending);
    } catch (error) {
      out.drop(start);
      this.handleFieldError(info, type, path, error);
      out.literal(NULL);
      return undefined;
    }
  }

  private completeValue(info: ResolveInfo, type: OutputTypePlan, path: Path, value: unknown): PendingJson {
    if (value === null || value === undefined) {
      if (type.isNonNull) throw nullError(info);
      out.literal(NULL);
      return undefined;
    }
    if (typeof value === 'object' && value instanceof Error) throw value;
    if (type.leaf) return this.completeLeafValue(type.leaf, path, value);
    if (type.item) return this.completeListValue(info, type.item, path, value);
    if (type.abstract) return this.completeAbstractValue(info, type.abstract, path, value);
    return this.completeObjectValue(info, this.collectSubfields(info, type.object?.name, value), path, value);
  }

  private completeValueAsync(
    info: ResolveInfo,
    type: OutputTypePlan,
    path: Path,
    value: PromiseLike<unknown>,
  ): PendingJson {
    return this.resumeAfter(value, (resolved) => this.completeValue(info, type, path, resolved));
  }

  private completeLeafValue(type: GraphQLLeafType, path: Path, value: unknown): PendingJson {
    const serialized: unknown = type.serialize(value);
    if (isThenable(serialized)) return this.completeLeafValueAsync(type, path, value, serialized);
    writeLeaf(type, path, value, serialized);
    return undefined;
  }

  private completeLeafValueAsync(
    type: GraphQLLeafType,
    path: Path,
    value: unknown,
    serialized: PromiseLike<unknown>,
  ): PendingJson {
    return this.resumeAfter(serialized, (resolved) => {
      writeLeaf(type, path, value, resolved);
      return undefined;
    });
  }

  private completeListValue(
    info: ResolveInfo,
    itemType: OutputTypePlan,
    prev: Path,
    values: unknown,
  ): PendingJson {
    if (!isIterableObject(values)) throw notIterableError(info);
    const start = out.size;
    let partial: PartialJson | undefined;
    let key = 0;
    out.literal(LIST_START);
    try {
      for (const value of values) {
        if (this.checkOverflow(out.size)) {
          ignoreRejections(values, itemType);
          break;
        }
        if (key > 0) out.literal(COMMA);
        const pending = this.completeCatchingErrors(info, itemType, new Path(prev, key++, undefined), value);
        if (pending) partial = PartialJson.add(partial, this.take(start), pending);
      }
    } catch (error) {
      partial?.abandon();
      ignoreRejections(values, itemType);
      throw error;
    }
    out.literal(LIST_END);
    return partial?.endList(this.take(start));
  }

  private completeAbstractValue(
    info: ResolveInfo,
    type: GraphQLAbstractType,
    path: Path,
    value: unknown,
  ): PendingJson {
    const resolveType = type.resolveType ?? defaultTypeResolver;
    const name = resolveType(value, this.context, info, type);
    return isThenable(name)
      ? this.completeAbstractValueAsync(info, name, path, value)
      : this.completeObjectValue(info, this.collectSubfields(info, name, value), path, value);
  }

  private completeAbstractValueAsync(
    info: ResolveInfo,
    name: PromiseLike<unknown>,
    path: Path,
    value: unknown,
  ): PendingJson {
    return this.resumeAfter(name, (resolved) =>
      this.completeObjectValue(info, this.collectSubfields(info, resolved, value), path, value),
    );
  }

  /** The subfields to execute on `value`. `name` is its type's name, or whatever `resolveType` returned. */
  private collectSubfields(info: ResolveInfo, name: unknown, value: unknown): PlannedSelection {
    const field = info.plannedField;
    const { lastSelection, namedType } = field;
    if (lastSelection && lastSelection.type.name === name) return lastSelection;
    let selection = field.selections.get(name);
    if (!selection) {
      const type = namedType.abstract
        ? ensureValidRuntimeType(name, namedType.abstract, value, info)
        : (namedType.object as PlannedSelection['type']);
      selection = this.plan.subfields(field, type, this.variables);
    }
    return (field.lastSelection = selection);
  }

  private completeObjectValue(
    info: ResolveInfo,
    selection: PlannedSelection,
    path: Path,
    value: unknown,
  ): PendingJson {
    const { type, fields } = selection;
    if (type.isTypeOf) {
      const isTypeOf = type.isTypeOf(value, this.context, info);
      if (isThenable(isTypeOf)) return this.completeObjectValueAsync(isTypeOf, selection, path, value);
      if (!isTypeOf) throw isTypeOfError(type, value);
    }
    return this.executeFields(fields, value, path);
  }

  private completeObjectValueAsync(
    isTypeOf: PromiseLike<unknown>,
    { type, fields }: PlannedSelection,
    path: Path,
    value: unknown,
  ): PendingJson {
    return this.resumeAfter(isTypeOf, (resolved) => {
      if (!resolved) throw isTypeOfError(type, value);
      return this.executeFields(fields, value, path);
    });
  }

  /** Calls `write` with the awaited value, and resolves to the JSON that it wrote. */
  private resumeAfter(awaited: PromiseLike<unknown>, write: (resolved: unknown) => PendingJson): PendingJson {
    const resume = (resolved: unknown): MaybePromise<Bytes> => {
      out.assertEmpty();
      try {
        return write(resolved) ?? this.take(0);
      } catch (error) {
        out.drop(0);
        throw error;
      }
    };
    // A thenable may call back at once, while the writer is in use. A native promise never does.
    return Promise.resolve(awaited).then(resume);
  }

  /** Removes the JSON that was written since `start` from the writer, and counts it towards `maxBytes`. */
  private take(start: number): Bytes {
    const length = out.size - start;
    if (this.checkOverflow(length)) out.drop(start);
    else this.takenBytes += length;
    return out.take(start);
  }

  private checkOverflow(moreBytes: number): boolean {
    if (this.takenBytes + moreBytes <= this.options.maxBytes) return false;
    this.takenBytes = Infinity;
    this.options.onOverflow();
    return true;
  }

  /** GraphQL, section 6.4.4: where null is not allowed, the error goes up to the parent. */
  private handleFieldError(info: ResolveInfo, type: OutputTypePlan, path: Path, cause: unknown): Bytes {
    const error = locatedError(cause, info.fieldNodes, responsePathAsArray(path));
    if (type.isNonNull) throw error;
    this.addError(path, error);
    return 'null';
  }

  private handleFieldErrorAsync(
    info: ResolveInfo,
    type: OutputTypePlan,
    path: Path,
    pending: Promise<Bytes>,
  ): PendingJson {
    return pending.then(undefined, (error: unknown) => this.handleFieldError(info, type, path, error));
  }

  private addError(path: Path | undefined, error: GraphQLError): void {
    this.nulledPaths ??= new Set();
    for (let ancestor = path; !this.nulledPaths.has(ancestor); ancestor = ancestor.prev) {
      if (ancestor !== undefined) continue;
      this.nulledPaths.add(path);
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

/** For a list that fails part-way: an unhandled rejection among its other items would end the process. */
function ignoreRejections(values: unknown, itemType: OutputTypePlan | undefined): void {
  if (!itemType || !(Array.isArray(values) || values instanceof Set)) return;
  const ignoreWithin = (item: unknown): void => ignoreRejections(item, itemType.item);
  for (const item of values) {
    if (item instanceof Promise) item.then(ignoreWithin, () => undefined);
    else ignoreWithin(item);
  }
}
