/** Builds the requests of the update operations (RFC 4511, sections 4.6 to 4.9), and of a password change. */

import * as ldapts from 'ldapts';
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
import { encodeSequence } from '../../../ldap-client/request-writer.js';
import { extendedRequest, type LdapRequest, UNUSED_MESSAGE_ID } from '../../../ldap-client/requests.js';
import type { Control } from '../../../ldap-client/responses.js';
import { PASSWORD_POLICY_REQUEST } from '../password-policy-control.js';

const { ProtocolOperation } = ldapts;

/** The operation number of an increment (RFC 4525). */
const INCREMENT = 3;
const NEW_SUPERIOR = 0x80;
/** RFC 3062 */
const PASSWORD_MODIFY = '1.3.6.1.4.1.4203.1.11.1';

export function updateRequest(write: Write, serverInfo: ServerInfo): LdapRequest {
  if (write.kind === 'password') return passwordRequest(write, serverInfo);
  if (write.kind === 'add') return addRequest(write, serverInfo);
  const controls = write.ifVersion === undefined ? [] : [assertionControl(write.ifVersion, serverInfo)];
  if (write.kind === 'modify') return { ...modifyRequest(write, serverInfo), controls };
  return { ...(write.kind === 'move' ? moveRequest(write) : deleteRequest(write)), controls };
}

function addRequest({ dn, attributes }: Add, serverInfo: ServerInfo): LdapRequest {
  return {
    body: new ldapts.AddRequest({
      messageId: UNUSED_MESSAGE_ID,
      dn: dn.wire,
      attributes: attributes.map((attribute) => toLdaptsAttribute(attribute, serverInfo)),
    }),
    responseTag: ProtocolOperation.LDAP_RES_ADD,
    summary: { operation: 'add', dn: dn.wire },
  };
}

function modifyRequest({ dn, changes }: Modify, serverInfo: ServerInfo): LdapRequest {
  return {
    body: new ldapts.ModifyRequest({
      messageId: UNUSED_MESSAGE_ID,
      dn: dn.wire,
      changes: changes.map(({ operation, ...attribute }) => {
        const modification = toLdaptsAttribute(attribute, serverInfo);
        return operation === 'increment'
          ? new IncrementChange({ modification })
          : new ldapts.Change({ operation, modification });
      }),
    }),
    responseTag: ProtocolOperation.LDAP_RES_MODIFY,
    summary: { operation: 'modify', dn: dn.wire },
  };
}

/** ldapts's `Change` can only add, delete and replace. */
class IncrementChange extends ldapts.Change {
  override write(writer: ldapts.BerWriter): void {
    writer.startSequence();
    writer.writeEnumeration(INCREMENT);
    this.modification.write(writer);
    writer.endSequence();
  }
}

/** ldapts's `ModifyDNRequest` omits an empty `newSuperior`, which turns a move to the root into a rename in place. */
function moveRequest({ dn, to, keepOldRdn }: Move): LdapRequest {
  const { parent, wire } = to;
  const rdn = parent?.wire ? wire.slice(0, -parent.wire.length - 1) : wire;
  return {
    body: {
      protocolOperation: ProtocolOperation.LDAP_REQ_MODRDN,
      writeMessage(writer) {
        writer.value(dn.wire);
        writer.value(rdn);
        writer.writeBoolean(!keepOldRdn);
        if (parent && parent.key !== dn.parent?.key) writer.value(parent.wire, NEW_SUPERIOR);
      },
    },
    responseTag: ProtocolOperation.LDAP_RES_MODRDN,
    summary: { operation: 'move', dn: dn.wire },
  };
}

function deleteRequest({ dn }: Delete): LdapRequest {
  return {
    body: new ldapts.DeleteRequest({ messageId: UNUSED_MESSAGE_ID, dn: dn.wire }),
    responseTag: ProtocolOperation.LDAP_RES_DELETE,
    summary: { operation: 'delete', dn: dn.wire },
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
  // Do not fall back on writing userPassword, which could store the password unhashed.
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
    ...extendedRequest(PASSWORD_MODIFY, value),
    summary: { operation: 'extended', dn: dn.wire, oid: PASSWORD_MODIFY },
    controls: [PASSWORD_POLICY_REQUEST],
  };
}

function toLdaptsAttribute({ name, values }: Attribute, { subschema }: ServerInfo): ldapts.Attribute {
  return new ldapts.Attribute({
    type: needsBinaryOption(subschema.attribute(name)?.syntax) ? `${name};binary` : name,
    values: values.map((value) => (typeof value === 'string' ? Buffer.from(value) : value)),
  });
}

/** The assertion control (RFC 4528). It is critical, so a server that lacks it refuses the write. */
function assertionControl(version: string, serverInfo: ServerInfo): Control {
  const type = versionAttributeOf(serverInfo);
  if (!type) throw noVersions();
  const writer = new ldapts.BerWriter();
  new ldapts.EqualityFilter({ attribute: type.name, value: version }).write(writer);
  return { oid: ASSERTION_CONTROL, critical: true, value: writer.buffer };
}
