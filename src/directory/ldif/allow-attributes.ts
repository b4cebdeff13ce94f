import { DefinitionError, parseDefinition, printDefinition } from '../../ldap/parse-definition.js';
import type { ObjectClass, Subschema } from '../../ldap/subschema.js';

/** Adds attributes to the MAY lists of class definitions, so that everything that entries hold gets a field. */
export function allowAttributes(
  definitions: readonly string[],
  extras: ReadonlyMap<ObjectClass, ReadonlySet<string>>,
  subschema: Subschema,
): readonly string[] {
  if (extras.size === 0) return definitions;
  return definitions.map((text) => {
    try {
      const { oid, fields } = parseDefinition(text);
      const objectClass = subschema.objectClass(fields.get('NAME')?.[0] ?? oid);
      const extra = objectClass && extras.get(objectClass);
      if (!extra) return text;
      const may = [...(fields.get('MAY') ?? []), ...[...extra].sort()];
      return printDefinition({ oid, fields: new Map(fields).set('MAY', may) });
    } catch (error) {
      // The subschema warns of a malformed definition itself.
      if (error instanceof DefinitionError) return text;
      throw error;
    }
  });
}
