import { optional, section, setting } from '../declare.js';
import { boolean, dn, fields, filePath, filter, listOf, mapOf, word } from '../setting-types.js';

const link = fields('link', {
  to: word.schema.optional(),
  reverse: word.schema.optional(),
  by: word.schema.optional(),
});

export const schema = section({
  subschema: optional(
    filePath,
    'An LDIF or OpenLDAP schema file, or a folder of them, with definitions for `ldif` or a server that shows none.',
    {
      flag: '--subschema <file>',
    },
  ),
  snapshot: optional(
    filePath,
    'A file from `dirgraph schema --save`. It pins the types, and lets the gateway start while the directory is down.',
  ),
  include: setting(listOf(word), [], 'Classes to expose, beyond the everyday ones and those in use.'),
  exclude: setting(listOf(word), [], 'Classes to leave without a type.'),
  personFields: setting(listOf(word), [], 'More attributes to put on the `Person` interface.'),
  textAttributes: optional(
    listOf(word),
    'The attributes that `text` searches. Without it: `cn`, `sn`, `givenName`, `displayName`, `mail` and the username.',
  ),
  single: setting(listOf(word), [], 'Multi-valued attributes whose field gives one value.'),
  binary: setting(listOf(word), [], 'Attributes to treat as bytes, whatever their syntax.'),
  disabledFilter: optional(
    filter,
    'People who match this filter are disabled too, beside those with a built-in marker. For example `(employeeType=former)`.',
  ),
  links: setting(
    mapOf(link),
    {},
    'Links, by attribute: `to` is the type it leads to, `reverse` names a field that leads back, and `by` is the attribute that its values match when they are not DNs. For example `{ acmeMentorUid: { to: Person, by: uid, reverse: mentees } }`.',
  ),
});

export const hide = section({
  attributes: setting(listOf(word), [], 'Attributes to hide, on top of the built-in secrets.'),
  under: setting(listOf(dn), [], 'Subtrees to hide.'),
  filter: optional(filter, 'Hide the entries that match this filter, such as `(employeeType=service)`.'),
  disabled: setting(boolean, false, 'Hide disabled people.'),
});
