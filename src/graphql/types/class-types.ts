import type { Entry } from '../../ldap/entry.js';
import { attributeFields, reverseFields } from './attribute-fields.js';
import type { TypeRefs } from '../type-refs.js';

/** Adds an object type for each exposed class, and `GenericEntry` for entries that have none. */
export function addClassTypes(refs: TypeRefs): void {
  const { builder, model, interfaces } = refs;
  const { ofInterface } = model.fields;
  const everyEntry = [builder.nodeInterfaceRef(), interfaces.Entry];

  builder.objectRef<Entry>('GenericEntry').implement({
    description: 'An entry with no exposed class. Read its attributes with `attribute` and `attributes`.',
    interfaces: everyEntry,
  });
  for (const type of model.classes.types) {
    const inherited = new Set([...ofInterface.Entry, ...ofInterface[type.implements]]);
    const own = model
      .fieldsOf(type)
      .filter((field) => !inherited.has(field) && !(type.implements === 'Group' && field.name === 'member'));
    refs.objects.get(type.name)?.implement({
      description: type.description,
      interfaces: type.implements === 'Entry' ? everyEntry : [...everyEntry, interfaces[type.implements]],
      fields: (t) => ({ ...attributeFields(t, refs, own), ...reverseFields(t, refs, type.name) }),
    });
  }
}
