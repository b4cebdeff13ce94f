import { attributesOf, type EntryRecord } from '../records.js';

// RFC 5612 keeps this enterprise number for documentation.
const ARC = '1.3.6.1.4.1.32473.1';
const SYNTAX = 'SYNTAX 1.3.6.1.4.1.1466.115.121.1';

const DN = `EQUALITY distinguishedNameMatch ${SYNTAX}.12`;
const TEXT = `EQUALITY caseIgnoreMatch SUBSTR caseIgnoreSubstringsMatch ${SYNTAX}.15`;
const TIME = `EQUALITY generalizedTimeMatch ORDERING generalizedTimeOrderingMatch ${SYNTAX}.24`;
const INTEGER = `EQUALITY integerMatch ORDERING integerOrderingMatch ${SYNTAX}.27`;
const BOOLEAN = `EQUALITY booleanMatch ${SYNTAX}.7`;
const BYTES = `EQUALITY octetStringMatch ${SYNTAX}.40`;

const ATTRIBUTES = [
  ['acmeSponsor', 'The employee who answers for a contractor', DN],
  ['acmeMentorUid', 'The uid of a mentor', TEXT],
  ['acmeStartDate', 'When the person joined', TIME],
  ['acmeAssignedTo', 'The person who looks after the device', DN],
  ['acmeCeilingMetres', 'How high the device may fly', INTEGER],
  ['acmeAirworthy', 'Whether the device passed its last inspection', BOOLEAN],
  ['acmeLastFlight', 'When the device last left the ground', TIME],
  ['acmeFirmwareDigest', 'The SHA-256 digest of the firmware', BYTES],
];

export const SITE_SCHEMA: EntryRecord = {
  dn: 'cn=schema',
  attributes: attributesOf({
    objectClass: ['top', 'subschema'],
    cn: 'schema',
    attributeTypes: ATTRIBUTES.map(
      ([name, description, syntax], index) =>
        `( ${ARC}.1.${index + 1} NAME '${name}' DESC '${description}' ${syntax} SINGLE-VALUE )`,
    ),
    objectClasses: [
      `( ${ARC}.2.1 NAME 'acmeEmployee' DESC 'Someone who works for Acme' SUP top AUXILIARY ` +
        'MAY ( acmeSponsor $ acmeMentorUid $ acmeStartDate ) )',
      `( ${ARC}.2.2 NAME 'acmeDevice' DESC 'A kite or balloon that carries instruments' SUP top STRUCTURAL ` +
        'MUST cn MAY ( description $ serialNumber $ acmeAssignedTo $ acmeCeilingMetres $ acmeAirworthy $ ' +
        'acmeLastFlight $ acmeFirmwareDigest ) )',
    ],
  }),
};
