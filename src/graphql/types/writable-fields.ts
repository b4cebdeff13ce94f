/** `Entry.writableFields` */

import type { Entry } from '../../ldap/entry.js';
import type { AttributeType } from '../../ldap/subschema.js';
import { resolver } from '../resolver.js';
import type { TypeRefs } from '../type-refs.js';

export function addWritableFields(refs: TypeRefs): void {
  refs.builder.interfaceField(refs.interfaces.Entry, 'writableFields', (t) =>
    t.stringList({
      description: 'The fields that the rules let you update. Null where the directory alone decides.',
      resolve: resolver(async (_graph, entry: Entry, _args, request) => {
        const canWrite = await request.loadWriteTest(entry);
        return canWrite && writableFieldsOf(refs, entry, canWrite);
      }),
    }),
  );
}

/** The attributes in the RDN are left out, as only `moveEntry` can change them. */
function writableFieldsOf(
  { model, names }: TypeRefs,
  entry: Entry,
  canWrite: (type: AttributeType) => boolean,
): string[] {
  const { classes, fields, subschema } = model;
  const typeName = classes.resolveType(entry).type;
  const type = classes.types.find(({ name }) => name === typeName);
  const candidates = [
    ...(type ? model.fieldsOf(type) : []),
    ...(classes.is(entry, 'Person') ? [...fields.ofInterface.Entry, ...fields.ofInterface.Person] : []),
  ];
  const naming = entry.dn.rdns[0]?.map(({ attribute }) => subschema.attribute(attribute)) ?? [];
  const writable = candidates.filter(
    ({ name, builtIn, attribute }) =>
      !builtIn &&
      !names.isOmitted(typeName, name) &&
      attribute !== undefined &&
      !attribute.readOnly &&
      !naming.includes(attribute) &&
      canWrite(attribute),
  );
  return [...new Set(writable.map(({ name }) => names.of(typeName, name)))].sort();
}
