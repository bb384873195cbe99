// A service whose contract is TypeScript. From the repository's root, after `npm run build`:
//
//   npx jiti examples/student/server.ts
//   grpcurl -plaintext -d '{"id":1}' localhost:50052 student.v1.StudentService/GetStudent
import { createServer, RpcError, Status } from "wirebeat";
import { StudentService, UnknownStudent } from "./contract.js";

const students = [{ id: 1, name: "Ada", age: 21 }];

const server = createServer().add(StudentService, {
  getStudent({ id }) {
    const student = students.find((each) => each.id === id);
    if (!student) throw new RpcError(Status.NOT_FOUND, `there is no student ${id}`).withDetail(UnknownStudent, { id });
    return student;
  },
});

console.log(`listening on ${await server.listen(process.argv[2] ?? "127.0.0.1:50052")}`);
process.once("SIGTERM", () => server.close());
