// node send.mjs PORT FILE...: sends each file with Medplum's MLLP client and prints each answer as JSON.
import fs from 'node:fs';
import { Hl7Message } from '@medplum/core';
import { Hl7Client } from '@medplum/hl7';

const [port, ...files] = process.argv.slice(2);
const client = new Hl7Client({ host: '127.0.0.1', port: +port });
for (const file of files) {
  const answer = await client.sendAndWait(Hl7Message.parse(fs.readFileSync(file, 'utf8').trim()));
  console.log(JSON.stringify(answer.toString()));
}
await client.close();
