/** What the executor, which knows nothing of LDAP, needs in order to take shortcuts on dirgraph's schema. */
import type { GraphQLSchema } from 'graphql';
import type { JsonWriter } from '../../executor/json-writer.js';
import type { DirectWriter, PlannerOptions } from '../../executor/plan.js';
import { type DirectRead, directReadOf } from '../../graphql/resolver.js';
import { typeDeclaredAs } from '../../graphql/shaping/declared-names.js';
import type { Entry } from '../../ldap/entry.js';

/** PERF: copies a single-valued attribute from an entry into the response, without calling the resolver. */
class AttributeWriter implements DirectWriter {
  constructor(private readonly read: DirectRead) {}

  write(source: unknown, out: JsonWriter): boolean {
    // An extension may return anything for an entry. PERF: `instanceof` costs more than looking for the method.
    const entry = source as Partial<Entry>;
    return entry.writeSingleValue?.(this.read.indexCache, this.read.maxLength, out) === true;
  }
}

export function plannerOptionsFor(schema: GraphQLSchema): PlannerOptions {
  const dn = typeDeclaredAs(schema, 'DN');
  return {
    directWriterFor(field) {
      const read = directReadOf(field);
      return read && new AttributeWriter(read);
    },
    immutableScalars: dn ? [dn.name] : [],
  };
}
