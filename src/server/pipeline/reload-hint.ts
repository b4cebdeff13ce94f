/** Adds "reload the gateway" to an error or a warning about an unknown attribute, if the server has it by now. */
import { setTimeout as delay } from 'node:timers/promises';
import { type GraphQLSchema, isInputObjectType, isInterfaceType, isObjectType } from 'graphql';
import type { Warning } from '../../common/errors.js';
import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import type { Settings } from '../../config/settings.js';
import { declaredNameOf } from '../../graphql/shaping/declared-names.js';
import { graphqlName } from '../../model/names.js';
import type { GatewayRuntime } from '../runtime.js';
import type { GraphQLResponse } from './types.js';

/** The shortest time between two reads of the server's schema, however many unknown names callers send. */
const READ_INTERVAL_MS = 30_000;
/** How long the request that starts a read waits for it. No other request waits. */
const READ_WAIT_MS = 1000;

/** The messages of graphql-js for a field of an output type or an input type, and that of `AttributeCatalog`. */
const UNKNOWN_FIELD = /(?:Cannot query field|Field) "(\w+)" (?:on|is not defined by) type "(\w+)"/;
const UNKNOWN_ATTRIBUTE = /The directory has no attribute "([\w.-]+)/;

export class ReloadHints {
  private readonly hint: string;
  /** The keys of the attributes that the last read found to be new. */
  private newAttributes = new Set<string>();
  private readAt = -Infinity;

  constructor(
    private readonly runtime: Pick<GatewayRuntime, 'source' | 'schema'>,
    { schema }: Settings,
  ) {
    this.hint =
      schema.snapshot === undefined
        ? 'The attribute is new on the server: reload the gateway.'
        : 'The server has the attribute, but schema.snapshot does not: save that again, and reload the gateway.';
  }

  addTo(response: GraphQLResponse): MaybePromise<GraphQLResponse> {
    const { errors, extensions } = response;
    const warnings = Array.isArray(extensions?.warnings) ? (extensions.warnings as Warning[]) : undefined;
    if (!errors && !warnings) return response;
    if (![...(errors ?? []), ...(warnings ?? [])].some(({ message }) => this.unknownIn(message)))
      return response;
    return andThen(this.readIfDue(), () => ({
      ...response,
      ...(errors && { errors: errors.map((error) => this.withHint(error)) }),
      ...(warnings && {
        extensions: { ...extensions, warnings: warnings.map((each) => this.withHint(each)) },
      }),
    }));
  }

  private withHint<Item extends { readonly message: string }>(item: Item): Item {
    const key = this.unknownIn(item.message);
    return key && this.newAttributes.has(key) ? { ...item, message: `${item.message} ${this.hint}` } : item;
  }

  /** The key of the attribute that a message calls unknown. */
  private unknownIn(message: string): string | undefined {
    const [, field, type = ''] = UNKNOWN_FIELD.exec(message) ?? [];
    const name = hasAttributeFields(this.runtime.schema, type) ? field : UNKNOWN_ATTRIBUTE.exec(message)?.[1];
    return name && keyOf(name);
  }

  /** Never rejects: without the server's answer, the message is just less helpful. */
  private readIfDue(): MaybePromise<unknown> {
    if (performance.now() < this.readAt + READ_INTERVAL_MS) return undefined;
    this.readAt = performance.now();
    const read = this.runtime.source.readNewAttributes?.().then(
      (names) => (this.newAttributes = new Set(names.map(keyOf))),
      () => undefined,
    );
    return read && Promise.race([read, delay(READ_WAIT_MS, undefined, { ref: false })]);
  }
}

/** Equal for an attribute and its field, such as `door-code` and `doorCode`. */
function keyOf(name: string): string {
  return graphqlName(name).toLowerCase();
}

function hasAttributeFields(schema: GraphQLSchema, typeName: string): boolean {
  const type = schema.getType(typeName);
  if (!isObjectType(type) && !isInterfaceType(type)) return isInputObjectType(type);
  return [type, ...type.getInterfaces()].some((each) => declaredNameOf(each) === 'Entry');
}
