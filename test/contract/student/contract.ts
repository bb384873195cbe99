import { defineService, field, message, rpc } from "wirebeat";

const StudentRequest = message("StudentRequest", { id: field.int32(1) });

const Student = message(
  "Student",
  { id: field.int32(1), name: field.string(2), age: field.int32(3, { comment: "In whole years." }) },
  { comment: "Someone who is enrolled." },
);

export const UnknownStudent = message("UnknownStudent", { id: field.int32(1) });

export const StudentService = defineService("student.v1.StudentService", {
  getStudent: rpc.unary(StudentRequest, Student, { idempotent: true, errors: [UnknownStudent] }),
});
