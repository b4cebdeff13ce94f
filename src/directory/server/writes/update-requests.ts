/** The update operations (RFC 4511, sections 4.6 to 4.9) and the change of a password. */

import { ProtocolOperation, SearchFilter } from 'ldapts';
import type { Attribute } from '../../../ldap/entry.js';
import { DirgraphError } from '../../../common/errors.js';
import type { Modification } from '../../../ldap/modifications.js';
import { needsBinaryOption } from '../../../ldap/value-kinds.js';
import type { ServerInfo } from '../../source.js';
import {
  type Add,
  ASSERTION_CONTROL,
  type Delete,
  type Modify,
  type Move,
  noVersions,
  type SetPassword,
  versionAttributeOf,
  type Write,
} from '../../writer.js';
import { TAG } from '../../../ldap-client/ber.js';
import { encodeSequence, type LdapRequest } from '../../../ldap-client/requests.js';
import type { Control } from '../../../ldap-client/responses.js';

type BerWriter = Parameters<LdapRequest['write']>[0];

const OPERATIONS = { add: 0, delete: 1, replace: 2, increment: 3 };
const NEW_SUPERIOR = 0x80;
/** RFC 3062 */
const PASSWORD_MODIFY = '1.3.6.1.4.1.4203.1.11.1';
/** draft-behera-ldap-password-policy, section 6.1: asks the server to say which rule a password breaks. */
export const PASSWORD_POLICY = '1.3.6.1.4.1.42.2.27.8.5.1';

export function updateRequest(write: Write, serverInfo: ServerInfo): LdapRequest {
  if (write.kind === 'password') return passwordRequest(write, serverInfo);
  if (write.kind === 'add') return addRequest(write, serverInfo);
  const controls = write.ifVersion === undefined ? [] : [assertion(write.ifVersion, serverInfo)];
  if (write.kind === 'modify') return { ...modifyRequest(write, serverInfo), controls };
  return { ...(write.kind === 'move' ? moveRequest(write) : deleteRequest(write)), controls };
}

function addRequest({ dn, attributes }: Add, serverInfo: ServerInfo): LdapRequest {
  return {
    answeredBy: ProtocolOperation.LDAP_RES_ADD,
    summary: { operation: 'add', dn: dn.wire },
    write: (writer) =>
      writer.constructed(ProtocolOperation.LDAP_REQ_ADD, () => {
        writer.value(dn.wire);
        writer.constructed(TAG.sequence, () => {
          for (const attribute of attributes) writeAttribute(writer, attribute, serverInfo);
        });
      }),
  };
}

function modifyRequest({ dn, changes }: Modify, serverInfo: ServerInfo): LdapRequest {
  return {
    answeredBy: ProtocolOperation.LDAP_RES_MODIFY,
    summary: { operation: 'modify', dn: dn.wire },
    write: (writer) =>
      writer.constructed(ProtocolOperation.LDAP_REQ_MODIFY, () => {
        writer.value(dn.wire);
        writer.constructed(TAG.sequence, () => {
          for (const change of changes) {
            writer.constructed(TAG.sequence, () => {
              writer.writeEnumeration(OPERATIONS[change.operation]);
              writeAttribute(writer, change, serverInfo);
            });
          }
        });
      }),
  };
}

function moveRequest({ dn, to, keepOldRdn }: Move): LdapRequest {
  const { parent, wire } = to;
  const rdn = parent?.wire ? wire.slice(0, -parent.wire.length - 1) : wire;
  return {
    answeredBy: ProtocolOperation.LDAP_RES_MODRDN,
    summary: { operation: 'move', dn: dn.wire },
    write: (writer) =>
      writer.constructed(ProtocolOperation.LDAP_REQ_MODRDN, () => {
        writer.value(dn.wire);
        writer.value(rdn);
        writer.writeBoolean(!keepOldRdn);
        if (parent && parent.key !== dn.parent?.key) writer.value(parent.wire, NEW_SUPERIOR);
      }),
  };
}

function deleteRequest({ dn }: Delete): LdapRequest {
  return {
    answeredBy: ProtocolOperation.LDAP_RES_DELETE,
    summary: { operation: 'delete', dn: dn.wire },
    write: (writer) => writer.value(dn.wire, ProtocolOperation.LDAP_REQ_DELETE),
  };
}

function passwordRequest(write: SetPassword, serverInfo: ServerInfo): LdapRequest {
  const { dn, oldPassword, newPassword } = write;
  const name = serverInfo.vendor.passwordAttribute;
  if (name !== undefined) {
    // MS-ADTS 3.1.1.3.1.5.1: a replace is a reset, and a delete with an add is a change by the owner.
    const change = (operation: Modification['operation'], password: string): Modification => ({
      operation,
      name,
      values: [Buffer.from(`"${password}"`, 'utf16le')],
    });
    const changes =
      oldPassword === undefined
        ? [change('replace', newPassword)]
        : [change('delete', oldPassword), change('add', newPassword)];
    return modifyRequest({ kind: 'modify', dn, changes }, serverInfo);
  }
  // Writing userPassword in its place could store the password in the clear.
  if (!serverInfo.extensions.includes(PASSWORD_MODIFY)) {
    throw new DirgraphError(
      'DIRECTORY_ERROR',
      "The directory does not offer the password modify operation (RFC 3062). Use the server's own tools.",
    );
  }
  const value = encodeSequence((writer) => {
    writer.value(dn.wire, 0x80);
    if (oldPassword !== undefined) writer.value(oldPassword, 0x81);
    writer.value(newPassword, 0x82);
  });
  return {
    answeredBy: ProtocolOperation.LDAP_RES_EXTENSION,
    summary: { operation: 'extended', dn: dn.wire, oid: PASSWORD_MODIFY },
    controls: [{ oid: PASSWORD_POLICY, critical: false }],
    write: (writer) =>
      writer.constructed(ProtocolOperation.LDAP_REQ_EXTENSION, () => {
        writer.value(PASSWORD_MODIFY, 0x80);
        writer.value(value, 0x81);
      }),
  };
}

function writeAttribute(writer: BerWriter, { name, values }: Attribute, { subschema }: ServerInfo): void {
  writer.constructed(TAG.sequence, () => {
    writer.value(needsBinaryOption(subschema.attribute(name)?.syntax) ? `${name};binary` : name);
    writer.constructed(TAG.set, () => {
      for (const value of values) writer.value(value);
    });
  });
}

/** RFC 4528. Being critical, it can never be passed over. */
function assertion(version: string, serverInfo: ServerInfo): Control {
  const type = versionAttributeOf(serverInfo);
  if (!type) throw noVersions();
  const value = encodeSequence((writer) => writer.writeStringArray([type.name, version]));
  // An equality filter is that sequence under a tag of its own.
  value[0] = SearchFilter.equalityMatch;
  return { oid: ASSERTION_CONTROL, critical: true, value };
}
