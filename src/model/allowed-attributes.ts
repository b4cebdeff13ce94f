import type { AttributeType, Subschema } from '../ldap/subschema.js';

/** The attributes that these classes allow. `extensibleObject` allows any user attribute (RFC 4512, section 4.3). */
export function attributesAllowedBy(classNames: readonly string[], subschema: Subschema): Set<AttributeType> {
  const classes = classNames.flatMap((name) => subschema.objectClass(name) ?? []);
  const any = classes.some(({ key }) => key === 'extensibleobject') ? subschema.attributeTypes : [];
  return new Set([
    ...classes.flatMap(({ must, may }) => [...must, ...may]),
    ...any.filter((type) => !type.operational),
  ]);
}
