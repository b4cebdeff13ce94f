import type { AttributeType } from '../ldap/subschema.js';
import type { Model } from '../model/model.js';
import type { Grant } from './grants.js';

/**
 * Whoever can write an attribute in `schema.memberOfAttributes` can join any group, and so gain its roles. This splits
 * a grant to write in two: one that writes such an attribute only if the rule names it, and one for everything else.
 */
export function withMemberOfProtected(grant: Grant, { siteMembership }: Model): Grant[] {
  const types = new Set(siteMembership.memberOfAttributes.flatMap((type) => [type, ...type.subtypes]));
  if (types.size === 0 || !grant.can.includes('write')) return [grant];
  const includes = (type: AttributeType): boolean =>
    types.has(type) ? grant.includesByName(type) : grant.includes(type);
  return [
    { ...grant, can: grant.can.filter((each) => each !== 'write') },
    { ...grant, can: ['write'], includes },
  ];
}
